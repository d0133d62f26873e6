"""One recording through the stages."""

from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from pipette_ca.describe import columns, pictures, tables
from pipette_ca.errors import PipetteError
from pipette_ca.fit.pattern import classify
from pipette_ca.inputs import Inputs, load_inputs
from pipette_ca.io.resolve import open_recording, overrides_from, settings_for
from pipette_ca.record import Result
from pipette_ca.scan.observe import observe
from pipette_ca.scan.sharpen import Sharpener
from pipette_ca.scan.survey import Survey, survey
from pipette_ca.theory.units import Medium
from pipette_ca.threads import serial_linear_algebra


def analyze(
    path: str | Path,
    *,
    protocol: str | Path | None = None,
    pixel_size_um: float | None = None,
    frame_interval_s: float | None = None,
    line: ArrayLike | None = None,
    roi: str | Path | None = None,
    roi_name: str | None = None,
    width_px: float | None = None,
    psf_fwhm_um: float | None = None,
    channel: int | None = None,
    z_plane: int | None = None,
    position: int | None = None,
) -> Result:
    """Analyse one recording as ``pipette-ca analyze`` does, and write nothing.

    The keywords are the command's flags; ``line`` is a list of (x, y). The protocol, sheet and
    line that lie beside the recording are used. Bad input raises ``PipetteError``.
    """
    if not isinstance(path, str | Path) or not isinstance(protocol, str | Path | None):
        raise PipetteError(
            "analyze takes the path of a recording, and the path or name of a protocol."
        )
    overrides = overrides_from(
        pixel_size_um=pixel_size_um,
        frame_interval_s=frame_interval_s,
        line=line,
        roi=roi,
        roi_name=roi_name,
        width_px=width_px,
        psf_fwhm_um=psf_fwhm_um,
        channel=channel,
        z_plane=z_plane,
        position=position,
    )
    settings = settings_for(Path(path), protocol, overrides)
    return run(load_inputs(open_recording(Path(path), settings), settings), Path(path).name)


@serial_linear_algebra()
def run(inputs: Inputs, name: str, overview: Survey | None = None) -> Result:
    """The stages. ``overview`` does not depend on the line, so it can be kept between runs."""
    stack, settings, times, psf = inputs.stack, inputs.settings, inputs.times_s, inputs.psf
    kd = settings.calibration.kd_uM
    row: dict[str, Any] = {
        "recording": name,
        "remarks": stack.notes,
        **columns.setting_columns(settings),
    }
    flags = columns.setting_flags(stack, settings, psf)

    overview = overview or survey(stack, inputs.pixel_size_um, inputs.dye_response)
    seen = observe(
        stack, overview, times, inputs.pixel_size_um, psf, settings.scan, inputs.dark,
        settings.camera.saturation_counts,
    )  # fmt: skip
    if seen is None:
        field = pictures.empty_field(overview, times)
        return Result(
            **row, pattern="none", n_spots=0, flags=columns.ordered(flags), pictures=field
        )
    pattern = classify(seen.interior)

    still = seen.stationary
    sharpen = Sharpener.for_image(
        still.active, still.patch.noise_sd, psf, settings.deconvolution.iterations
    )
    scan, calibration_flags = tables.scan_table(seen, inputs.references, kd, sharpen)
    row |= tables.add_models(scan, seen, pattern, Medium.of(settings).gamma)
    row |= columns.observation_columns(seen, times) | columns.pattern_columns(pattern, settings)
    if pattern.name == "localized" and not seen.responds:
        row["pattern"] = "none"
    flags |= columns.observation_flags(seen, settings.scan.line_px is not None)
    flags |= columns.pattern_flags(pattern, seen) | calibration_flags
    spots = tables.spot_table(pattern)
    kinetics, traces = tables.kinetics_tables(seen, spots, times)
    return Result(
        **row,
        flags=columns.ordered(flags),
        scan=scan,
        spots=spots,
        kinetics=kinetics,
        traces=traces,
        pictures=pictures.pictures(seen, times, sharpen, inputs.references, kd),
    )
