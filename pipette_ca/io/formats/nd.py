"""MetaMorph's .nd sets: a text header, and a file for each wavelength, stage position and time."""

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.io.formats.members import joined
from pipette_ca.io.source import Source, check_size, damaged
from pipette_ca.io.text import read_text

_LARGEST_BYTES = 1_000_000
_AXES = (("DoWave", "NWavelengths"), ("DoStage", "NStagePositions"), ("DoTimelapse", "NTimePoints"))


def members_of(path: Path, waves: int = 1) -> dict[tuple[int, ...], Path]:
    """The set's files by wavelength, stage position and time, from 1; 0 where a name has none."""
    # A wavelength's name follows its number directly, and may itself start with a digit.
    number = r"\d" if waves < 10 else r"\d\d?"
    pattern = re.compile(
        rf"{re.escape(path.stem)}(?:_w({number}).*?)?(?:_s(\d+))?(?:_t(\d+))?\.(?:stk|tiff?)", re.I
    )
    found: dict[tuple[int, ...], Path] = {}
    for file in sorted(path.parent.iterdir()):
        if (match := pattern.fullmatch(file.name)) and "_thumb" not in file.name[len(path.stem) :]:
            wave, stage, time = (int(group or 0) for group in match.groups())
            found[wave, stage, time] = file
    return found or _under_another_name(path, waves)


def _under_another_name(path: Path, waves: int) -> dict[tuple[int, ...], Path]:
    """For a header that alone was renamed: the one set in its folder that has no header."""
    names = (
        re.fullmatch(r"(.+?)_[wst]\d.*\.(?:stk|tiff?)", file.name, re.I)
        for file in path.parent.iterdir()
    )
    headers = [file.stem for file in path.parent.iterdir() if file.suffix.lower() == ".nd"]
    stems = {name[1] for name in names if name and not name[1].startswith(".")}
    orphans, bare = stems.difference(headers), set(headers) - stems
    if len(orphans) != 1 or bare != {path.stem}:
        return {}
    return members_of(path.with_name(f"{orphans.pop()}.nd"), waves)


def open_nd(path: Path) -> Source:
    text = read_text(path, _LARGEST_BYTES)
    about = dict(re.findall(r'^"(\w+)",\s*"?(.*?)"?\s*$', text, re.M))
    if "NDInfoFile" not in about:
        raise PipetteError(
            f"{path}: despite its name this is no MetaMorph .nd file. Move it out of the folder."
        )
    if '"EndFile"' not in text:
        raise damaged(path, "it has no end mark")
    used = [about.get(switch) == "TRUE" for switch, _ in _AXES]
    shape = [int(about[key]) if on else 1 for on, (_, key) in zip(used, _AXES, strict=True)]
    check_size(path, (1, 1), shape[0] * shape[1] * shape[2] if min(shape) > 0 else 0)
    files = members_of(path, shape[0])
    in_depth = about.get("DoZSeries") == "TRUE"
    # A stream has all its times in one file.
    if files and not any(time for *_, time in files):
        shape[2] = 1

    def found(index: Sequence[int]) -> Path | None:
        keys = [(i,) if size > 1 else (1, 0) for i, size in zip(index, shape, strict=True)]
        return next((files[key] for key in product(*keys) if key in files), None)

    def member(number: int) -> Path:
        index = [int(i) + 1 for i in np.unravel_index(number, shape)]
        if (file := found(index)) is not None:
            return file
        wave = about.get(f"WaveName{index[0]}", "") * (about.get("WaveInFileName") == "TRUE")
        parts = (f"_w{index[0]}{wave}", f"_s{index[1]}", f"_t{index[2]}")
        name = path.stem + "".join(part for part, on in zip(parts, used, strict=True) if on)
        raise PipetteError(
            f"{path}: its file {name}{'.stk' if in_depth else '.tif'} is missing. "
            "Copy all of the set's files into this folder, under their own names."
        )

    deep = (
        [w for w in range(shape[0]) if about.get(f"WaveDoZ{w + 1}") == "TRUE"] if in_depth else []
    )
    first = min(deep, default=0) * shape[1] * shape[2]
    inner = "Z" if in_depth else "T"
    taken = _planned(text, shape)
    # What follows the last file was never taken. A file that is missing before it is an error.
    for time in range(shape[2] - 1, 0, -1):
        there = [
            [found((w + 1, s + 1, time + 1)) for s in range(shape[1])] for w in range(shape[0])
        ]
        taken[..., time] &= np.array(there, bool)
        if taken[..., time].any():
            break
    return joined(
        path,
        "MetaMorph .nd set",
        "CPT",
        tuple(shape),
        member,
        inner,
        (path, *files.values()),
        first + int(taken.ravel()[first:].argmax()),
        taken,
    )


def _planned(text: str, shape: Sequence[int]) -> Array:
    """Which wavelengths were to be taken at which times."""
    planned = np.ones(shape, bool)
    for numbers in re.findall(r'^"WavePointsCollected",([\d, ]+)', text, re.M) * (shape[2] > 1):
        wave, *times = map(int, re.findall(r"\d+", numbers))
        planned[wave - 1] = np.isin(np.arange(1, shape[2] + 1), times)
    return planned
