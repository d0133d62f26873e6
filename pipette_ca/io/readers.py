"""One table of formats, and ``read_stack`` in front of it."""

from collections.abc import Callable
from pathlib import Path

from pipette_ca.errors import PipetteError
from pipette_ca.io.tiff import read_tiff
from pipette_ca.stack import Stack

READERS: dict[str, Callable[[Path, int | None], Stack]] = {
    ".tif": read_tiff,
    ".tiff": read_tiff,
    ".stk": read_tiff,
}


def read_stack(path: str | Path, *, channel: int | None = None) -> Stack:
    """Open a recording lazily as (T, Y, X). Channels count from 1."""
    path = Path(path)
    if not path.exists():
        raise PipetteError(f"{path}: there is no such file. Check the path.")
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise PipetteError(
            f"{path}: this is not a known kind of recording. Give one of {', '.join(READERS)}."
        )
    return reader(path, channel)
