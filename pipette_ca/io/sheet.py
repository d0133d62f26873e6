"""The experiment sheet, and currents in file names."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from pipette_ca.errors import PipetteError

SHEET_NAMES = ("experiment.csv", "experiment.xlsx")


def current_from_name(name: str) -> float | None:
    """The current in nA that a name such as ``step_12nA.tif`` gives."""
    found = re.search(r"(\d+(?:\.\d+)?) ?nA", name)
    return float(found[1]) if found else None


def read_sheet(path: Path) -> dict[Path, dict[str, Any]]:
    """The settings that the sheet gives for each recording."""
    table = (pd.read_excel if path.suffix == ".xlsx" else pd.read_csv)(path, dtype=str)
    if "file" not in table:
        raise PipetteError(f"{path}: it has no column named file. Add one.")
    return {
        (path.parent / row["file"]).resolve(): {
            f"experiment.{key}": row[key]
            for key in ("current_nA", "pipette", "exclude")
            if isinstance(row.get(key), str)
        }
        for row in table.to_dict("records")
    }
