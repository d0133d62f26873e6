"""The settings of one recording, gathered from all the places that can give them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pipette_ca.errors import PipetteError
from pipette_ca.io.protocol import PROTOCOL_NAME, find_protocol, read_protocol
from pipette_ca.io.readers import read_stack
from pipette_ca.io.roi import read_line
from pipette_ca.io.sheet import SHEET_NAMES, current_from_name, read_sheet
from pipette_ca.settings import DEFAULT_SOURCE, PAPER_FRAME_INTERVAL_S, Settings
from pipette_ca.stack import Stack

#: The setting behind each command-line flag and each keyword of ``analyze``.
OPTIONS = {
    "pixel_size_um": "camera.pixel_size_um",
    "frame_interval_s": "camera.frame_interval_s",
    "channel": "camera.channel",
    "z_plane": "camera.z_plane",
    "position": "camera.position",
    "line": "scan.line_px",
    "roi": "scan.roi",
    "width_px": "scan.width_px",
    "psf_fwhm_um": "optics.psf_fwhm_um",
    "iterations": "deconvolution.iterations",
}


def overrides_from(**options: Any) -> dict[str, Any]:
    """The options that were given, keyed as settings."""
    if options.get("line") is not None:
        options["line"] = np.asarray(options["line"]).tolist()
    return {OPTIONS[name]: value for name, value in options.items() if value is not None}


def settings_for(
    path: Path,
    root: Path | None = None,
    protocol: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Settings:
    """Settings from the name, the protocols, the sheet and the flags, each above the last.

    ``root`` is the folder that the user gave, by default the recording's own.
    """
    path = path.absolute()
    root = path.parent if root is None else root.absolute()
    folders = [folder for folder in reversed(path.parents) if folder.is_relative_to(root)]
    pipette = path.parent.relative_to(root).as_posix() if len(folders) > 1 else root.resolve().name
    settings = Settings().updated({"experiment.pipette": pipette}, "the folder's name")
    if (current := current_from_name(path.name)) is not None:
        settings = settings.updated({"experiment.current_nA": current}, "the file's name")
    protocols = [folder / PROTOCOL_NAME for folder in folders]
    if protocol is not None:
        protocols.insert(1, find_protocol(protocol))
    for file in filter(Path.is_file, protocols):
        settings = settings.updated(read_protocol(file), str(file))
    for file in filter(Path.is_file, (f / name for f in folders for name in SHEET_NAMES)):
        settings = settings.updated(read_sheet(file).get(path.resolve(), {}), str(file))
    return settings.updated(overrides or {}, "the options")


def open_recording(path: Path, settings: Settings) -> Stack:
    """Open a recording at the channel that the settings choose."""
    return read_stack(path, channel=settings.camera.channel)


def open_reference(path: Path, settings: Settings) -> Stack:
    return open_recording(path, settings)


def completed(settings: Settings, stack: Stack) -> Settings:
    """The settings with the pixel size, frame interval and line filled in from the files."""
    if settings.camera.pixel_size_um is None:
        if stack.pixel_size_um is None:
            raise PipetteError(
                f"{stack.name}: the file does not say its pixel size. Give it in µm with "
                "--pixel-size, or as pixel_size_um under [camera] in a protocol."
            )
        source = stack.pixel_size_source or "the file"
        settings = settings.updated({"camera.pixel_size_um": stack.pixel_size_um}, source)
    if settings.camera.frame_interval_s is None:
        settings = settings.updated(
            {"camera.frame_interval_s": stack.frame_interval_s or PAPER_FRAME_INTERVAL_S},
            "the file" if stack.frame_interval_s else DEFAULT_SOURCE,
        )
    if (roi := settings.scan.roi) is not None:
        points, width = read_line(roi)
        values: dict[str, Any] = {"scan.line_px": points.tolist()}
        if width and settings.scan.width_px is None:
            values["scan.width_px"] = width
        settings = settings.updated(values, str(roi))
    return settings
