"""One table of formats, and ``read_stack`` in front of it."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pipette_ca.errors import PipetteError
from pipette_ca.io.formats import andor, frames, nd, nikon, tiff
from pipette_ca.io.source import Source, reading
from pipette_ca.io.stack import Stack

READERS: dict[str, Callable[[Path], Source]] = {
    ".tif": tiff.open_tiff,
    ".tiff": tiff.open_tiff,
    ".btf": tiff.open_tiff,
    ".tf8": tiff.open_tiff,
    ".stk": tiff.open_tiff,
    ".nd": nd.open_nd,
    ".sif": andor.open_sif,
    ".sifx": andor.open_spool,
    ".nd2": nikon.open_nd2,
}


def open_source(path: Path, members: Sequence[Path] = ()) -> Source:
    """Open a file or folder with all its axes; with ``members``, those numbered frames."""
    with reading(path):
        if members:
            return frames.open_frames(path, members)
        if path.is_dir():
            return andor.open_spool(path) if andor.is_spool(path) else frames.open_folder(path)
        if not path.is_file():
            raise PipetteError(f"{path}: there is no such file. Check the path.")
        reader = READERS.get(path.suffix.lower())
        if reader is None:
            raise PipetteError(
                f"{path}: this is not a known kind of recording. "
                f"Give one of {', '.join(READERS)}, or a folder of frames."
            )
        if path.stat().st_size == 0:
            raise PipetteError(f"{path}: the file is empty. Copy it again, or move it away.")
        return reader(path)


def read_stack(
    path: str | Path,
    *,
    channel: int | None = None,
    z_plane: int | None = None,
    position: int | None = None,
) -> Stack:
    """Open a recording lazily as (T, Y, X).

    Where it has several channels, z planes or stage positions, one must be chosen, counting
    from 1. ``np.asarray`` of the stack gives the file's own dtype. Its ``pixel_size_um`` and
    ``frame_interval_s`` are None where the file does not say. Bad input raises ``PipetteError``.

    >>> stack = read_stack("sample_data/pipette1/step_7nA.tif")
    >>> stack.shape, stack.pixel_size_um, stack.frame_interval_s
    ((50, 56, 128), 0.16, 0.1)
    """
    return open_source(Path(path)).select({"C": channel, "Z": z_plane, "P": position})
