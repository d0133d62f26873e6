"""The tables, the law and the provenance of a whole run."""

import json
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path

import pandas as pd

from pipette_ca import __version__
from pipette_ca.errors import PipetteError
from pipette_ca.fit.law import Law, Point, judge_law
from pipette_ca.io.atomic import write_text
from pipette_ca.record import KINETICS_COLUMNS, SPOT_COLUMNS, Result, Summary
from pipette_ca.results.recording import FORMAT_VERSION, check_version
from pipette_ca.results.text import to_csv, to_json

RUN = "run.json"
_PACKAGES = ("numpy", "scipy", "scikit-image", "lmfit", "numba", "pandas", "tifffile", "matplotlib")
_Z_95 = 1.96


@cache
def versions() -> dict[str, str]:
    own = {"pipette-ca": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _PACKAGES}


def counted(results: Sequence[Summary]) -> list[Summary]:
    """The recordings that the law may use."""
    return [r for r in results if r.status == "ok" and r.current_nA is not None and not r.excluded]


def law_of(results: Sequence[Summary]) -> Law:
    spacings, widths = [], []
    for r in counted(results):
        place = r.pipette or "", r.current_nA or 0.0
        if r.spacing_um and r.spacing_hi_um:
            spacings.append(Point(*place, r.spacing_um, (r.spacing_hi_um - r.spacing_um) / _Z_95))
        if r.bath_fwhm_um:
            widths.append(Point(*place, r.bath_fwhm_um, r.bath_fwhm_error_um or 0.0))
    return judge_law(spacings, widths)


def is_simulated(results: Sequence[Summary]) -> bool:
    return any("simulated" in result.flags for result in results)


def recordings_table(results: Sequence[Summary]) -> pd.DataFrame:
    rows = [r.row() | {"flags": ";".join(r.flags), "notes": " ".join(r.notes)} for r in results]
    table = pd.DataFrame(rows).drop(columns="remarks")
    return table.astype({"n_spots": "Int64", "n_maxima": "Int64"})


def _stacked(results: Sequence[Result], name: str, columns: Sequence[str]) -> pd.DataFrame:
    rows = [
        {"recording": result.recording, **row, "simulated": "simulated" in result.flags}
        for result in results
        for row in getattr(result, name).to_dict("records")
    ]
    return pd.DataFrame(
        rows, columns=["recording", *columns, *["simulated"] * is_simulated(results)]
    )


def write_tables(out: Path, results: Sequence[Result], law: Law, notes: Sequence[str]) -> None:
    excluded = {r.recording: r.excluded for r in results if r.excluded}
    about_law = law.to_json() | {"simulated": is_simulated(results), "excluded": excluded}
    run = {
        "program": "pipette-ca",
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "simulated": is_simulated(results),
        "notes": list(notes),
        "recordings": {result.recording: result.settings for result in results},
    }
    write_text(out / "recordings.csv", to_csv(recordings_table(results)))
    write_text(out / "spots.csv", to_csv(_stacked(results, "spots", SPOT_COLUMNS)))
    write_text(out / "kinetics.csv", to_csv(_stacked(results, "kinetics", KINETICS_COLUMNS)))
    write_text(out / "law.json", to_json(about_law))
    write_text(out / RUN, to_json(run))


def read_run(out: Path) -> tuple[list[str], list[str]]:
    """The recordings of the last finished run into ``out``, and its notes."""
    try:
        run = json.loads((out / RUN).read_bytes())
        check_version(out / RUN, run["format_version"])
        return list(run["recordings"]), run["notes"]
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise PipetteError(
            f"{out}: it holds no finished results, for {RUN} is missing or damaged. "
            "Give the folder that pipette-ca analyze wrote with -o."
        ) from None
