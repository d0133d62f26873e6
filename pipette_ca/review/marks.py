"""A reviewer's word on a recording or a step, saved beside the file for the batch to read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipette_ca.errors import PipetteError
from pipette_ca.io.atomic import write_text
from pipette_ca.review.opening import Origin
from pipette_ca.settings.model import STEP_TIMES, Settings
from pipette_ca.settings.precedence import OWN_PROTOCOL_SUFFIX, beside, sidecar, step_suffix
from pipette_ca.settings.protocol import protocol_text, read_protocol

_MARKS = ("experiment.accepted", "experiment.exclude")
_BY_HAND = (
    "scan.line_px",
    "scan.width_px",
    "scan.window_s",
    *STEP_TIMES,
)


def accept(origin: Origin) -> None:
    save_values(origin, {"experiment.accepted": True, "experiment.exclude": None})
    _check_not_excluded(origin)


def exclude(origin: Origin, reason: str) -> None:
    if not reason.strip():
        raise PipetteError("Type the reason for excluding it, then press Enter.")
    save_values(origin, {"experiment.accepted": None, "experiment.exclude": reason.strip()})


def back_to_automatic(origin: Origin) -> None:
    """The saved line is set aside as ``.roi.bak``, since it may have been drawn elsewhere."""
    save_values(origin, dict.fromkeys((*_MARKS, *_BY_HAND)))
    if (roi := beside(origin.path, ".roi")) is not None:
        roi.replace(roi.with_name(roi.name + ".bak"))
    _check_not_excluded(origin)


def save_values(origin: Origin, values: Mapping[str, Any]) -> Path:
    """Set keys in the recording's or the step's own protocol, and keep its others. None unsets."""
    suffix = OWN_PROTOCOL_SUFFIX if origin.step is None else step_suffix(origin.step)
    path = beside(origin.path, suffix) or sidecar(origin.path, suffix)
    merged = {**(read_protocol(path) if path.exists() else {}), **values}
    kept = {key: value for key, value in merged.items() if value is not None}
    if kept:
        write_text(path, protocol_text(Settings().updated(kept, str(path)), path.parent, kept))
    else:
        path.unlink(missing_ok=True)
    return path


def _check_not_excluded(origin: Origin) -> None:
    settings = origin.settings()
    own = next((s for s in settings.of_steps() if s.experiment.step == origin.step), settings)
    if own.experiment.exclude:
        raise PipetteError(
            f"{own.sources['experiment.exclude']}: it excludes this recording. Change it there."
        )
