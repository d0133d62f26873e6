"""The files of a whole run: its tables, the law and its provenance, written and read back."""

import json
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path

from pipette_ca import __version__
from pipette_ca.errors import PipetteError
from pipette_ca.io.atomic import write_bytes, write_text
from pipette_ca.results import store
from pipette_ca.results.experiment import Experiment
from pipette_ca.results.result import is_simulated
from pipette_ca.results.text import to_csv, to_json
from pipette_ca.results.workbook import to_xlsx

RUN = "run.json"
_PACKAGES = (
    "numpy",
    "scipy",
    "scikit-image",
    "lmfit",
    "llvmlite",
    "pandas",
    "tifffile",
    "matplotlib",
)


@cache
def versions() -> dict[str, str]:
    own = {"pipette-ca": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _PACKAGES}


def write_tables(out: Path, experiment: Experiment) -> None:
    run = {
        "program": "pipette-ca",
        "format_version": store.FORMAT_VERSION,
        "versions": versions(),
        "simulated": is_simulated(experiment.summaries),
        "notes": list(experiment.notes),
        "recordings": {result.recording: result.settings for result in experiment.summaries},
    }
    write_text(out / "recordings.csv", to_csv(experiment.recordings))
    write_text(out / "spots.csv", to_csv(experiment.spots))
    write_text(out / "kinetics.csv", to_csv(experiment.kinetics))
    write_text(out / "law.json", to_json(experiment.law.to_json()))
    write_text(out / RUN, to_json(run))
    tables = {name: getattr(experiment, name) for name in ("recordings", "spots", "kinetics")}
    write_if_free(out / "results.xlsx", to_xlsx(tables), experiment)


def write_if_free(path: Path, data: bytes, experiment: Experiment) -> None:
    """For files that people keep open, which on Windows bars writing them. The run goes on."""
    try:
        write_bytes(path, data)
    except PipetteError as error:
        experiment.unwritten.append(str(error))


def load_results(out: str | Path) -> Experiment:
    """Open the folder that ``pipette-ca analyze -o`` or ``analyze_folder`` wrote, in any release.

    The recordings themselves are not needed.

    >>> experiment = load_results("tests/stored/results_1")  # simulated
    >>> experiment["step_6nA.tif"].pattern
    'periodic'
    """
    return stored(Path(out), *read_run(Path(out)))


def stored(out: Path, recordings: Sequence[str], notes: Sequence[str]) -> Experiment:
    results = (store.load(out, name, with_pictures=False) for name in recordings)
    return Experiment(results, notes=notes, folder=out)


def read_run(out: Path) -> tuple[list[str], list[str]]:
    """The recordings of the last finished run into ``out``, and its notes."""
    try:
        run = json.loads((out / RUN).read_bytes())
        store.check_version(out / RUN, run["format_version"])
        return list(run["recordings"]), run["notes"]
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise PipetteError(
            f"{out}: it holds no finished results, for {RUN} is missing or damaged. "
            "Give the folder that pipette-ca analyze, or analyze_folder, wrote."
        ) from None
