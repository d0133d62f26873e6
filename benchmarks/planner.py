"""The planner's predictions against simulated recordings that are then analysed.

python benchmarks/planner.py
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from accuracy import CURRENTS_NA, markdown, percent

from pipette_ca import analyze
from pipette_ca.simulate import planner
from pipette_ca.simulate.camera import record
from pipette_ca.simulate.experiment import series
from pipette_ca.simulate.rig import Rig
from pipette_ca.threads import limit_threads

RIGS = (
    Rig(pixel_size_um=0.16, seconds=5, photons=30),
    Rig(pixel_size_um=0.254, seconds=10, photons=300),
    Rig(pixel_size_um=0.16, seconds=30, photons=100),
)
PIPETTES = 8


def compare(rig: Rig) -> tuple[str, ...]:
    rows = []
    for seed, (_, _, scene) in enumerate(
        series(7, currents_nA=CURRENTS_NA, pipettes=PIPETTES, rig=rig)
    ):
        result, true = analyze(record(scene, seed)), scene.spacing_um
        rows.append(
            (true, result.spacing_hi_um / result.spacing_um - 1, result.spacing_um / true - 1)
        )
    spacing, reported, error = np.reshape(rows, (PIPETTES, -1, 3)).transpose(2, 0, 1)
    predicted = np.array([planner.prospect(rig, own).precision for own in spacing.mean(axis=0)])
    ratios = np.median(reported, axis=0) / predicted
    return (
        f"{rig.pixel_size_um} µm, {rig.photons} photons, {rig.seconds} s",
        f"{percent(predicted.min(), 2)} to {percent(predicted.max(), 2)}",
        f"{ratios.min():.2f} to {ratios.max():.2f}",
        f"{1.96 * np.sqrt(np.mean((error / predicted) ** 2)):.2f}",
    )


if __name__ == "__main__":
    header = ("Rig", "Predicted half-width", "Reported / predicted", "1.96 RMS error / predicted")
    with ProcessPoolExecutor(initializer=limit_threads, initargs=(1,)) as pool:
        markdown([header, *pool.map(compare, RIGS)])
