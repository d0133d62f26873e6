"""The settings of one recording, gathered from all the places that can give them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipette_ca.errors import PipetteError
from pipette_ca.io.names import current_from_name
from pipette_ca.io.protocol import PROTOCOL_NAMES, find_protocol, read_protocol
from pipette_ca.io.readers import open_source
from pipette_ca.io.roi import read_line
from pipette_ca.io.sheet import SHEET_NAMES, Sheet, read_sheet
from pipette_ca.io.source import CHOICES
from pipette_ca.io.text import find_path
from pipette_ca.settings import DEFAULT_SOURCE, PAPER_FRAME_INTERVAL_S, Settings
from pipette_ca.stack import Stack

OPTIONS_SOURCE = "the options"
FOLDER_SOURCE = "the folder's name"
#: After a recording's name, for a protocol that is its alone.
OWN_PROTOCOL_SUFFIX = ".protocol.toml"
#: The setting behind each command-line flag and each keyword of ``analyze``.
OPTIONS = {
    "pixel_size_um": "camera.pixel_size_um",
    "frame_interval_s": "camera.frame_interval_s",
    "channel": "camera.channel",
    "z_plane": "camera.z_plane",
    "position": "camera.position",
    "line": "scan.line_px",
    "roi": "scan.roi",
    "roi_name": "scan.roi_name",
    "width_px": "scan.width_px",
    "psf_fwhm_um": "optics.psf_fwhm_um",
    "iterations": "deconvolution.iterations",
}


def overrides_from(**options: Any) -> dict[str, Any]:
    """The options that were given, keyed as settings."""
    if options.get("line") is not None:
        if np.ndim(options["line"]) != 2:
            raise PipetteError("line: give a list of points in pixels, as [(x0, y0), (x1, y1)].")
        options["line"] = np.asarray(options["line"]).tolist()
    return {OPTIONS[name]: value for name, value in options.items() if value is not None}


class Resolver:
    """Gives each recording below ``root`` its settings, reading each protocol and sheet once."""

    def __init__(
        self,
        root: Path,
        protocol: str | Path | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        self._root = root.absolute()
        self._named = None if protocol is None else find_protocol(protocol)
        self._overrides = overrides or {}
        self._shared: dict[Path, Settings] = {}
        self._sheets: dict[Path, tuple[str, Sheet] | None] = {}

    def settings(self, path: Path, members: Sequence[Path] = ()) -> Settings:
        """In rising rank: the name, the protocols, the files beside it, the sheet, the flags."""
        path = path.absolute()
        folder = path if path.is_dir() else path.parent
        settings = self.shared(folder)
        if settings.experiment.pipette is None:
            below = path.parent != self._root and path.parent.is_relative_to(self._root)
            name = (
                path.parent.relative_to(self._root).as_posix()
                if below
                else path.parent.resolve().name
            )
            settings = settings.updated({"experiment.pipette": name}, FOLDER_SOURCE)
        names = (
            current_from_name(own.name)
            for own in (path.resolve() if path.is_dir() else path, *members[:1])
        )
        current = next((value for value in names if value is not None), None)
        if current is not None and settings.experiment.current_nA is None:
            settings = settings.updated({"experiment.current_nA": current}, "the file's name")
        if (own := beside(path, OWN_PROTOCOL_SUFFIX)) is not None:
            settings = settings.updated(read_protocol(own), str(own))
        if (roi := beside(path, ".roi")) is not None:
            settings = settings.updated(
                {"scan.roi": roi.resolve(), "scan.roi_name": None}, str(roi)
            )
        for source, sheet in self.sheets(folder):
            settings = settings.updated(sheet.values.get(path, {}), source)
        return settings.updated(self._overrides, OPTIONS_SOURCE)

    def shared(self, folder: Path) -> Settings:
        """What the protocols from the root to ``folder`` set. A named one outranks the root's."""
        if folder not in self._shared:
            top = folder == self._root or not folder.is_relative_to(self._root)
            settings = Settings() if top else self.shared(folder.parent)
            files = [_only_one(folder, PROTOCOL_NAMES), self._named if top else None]
            for file in filter(None, files):
                settings = settings.updated(read_protocol(file), str(file))
            self._shared[folder] = settings
        return self._shared[folder]

    def sheets(self, folder: Path) -> list[tuple[str, Sheet]]:
        """The sheets from the root down to ``folder``, each with its path."""
        folders = [
            own for own in (*reversed(folder.parents), folder) if own.is_relative_to(self._root)
        ]
        for own in folders:
            if own not in self._sheets:
                files = list(filter(None, (find_path(own, name) for name in SHEET_NAMES)))
                sheets = [(str(file), read_sheet(file)) for file in files]
                if len(sheets) > 1 and sheets[0][1].values != sheets[1][1].values:
                    raise PipetteError(f"{files[0]}: it disagrees with {files[1].name}. Keep one.")
                self._sheets[own] = sheets[0] if sheets else None
        return list(filter(None, (self._sheets[own] for own in folders)))

    @property
    def notes(self) -> list[str]:
        return [note for found in self._sheets.values() if found for note in found[1].notes]


def _only_one(folder: Path, names: Sequence[str]) -> Path | None:
    files = list(filter(None, (find_path(folder, name) for name in names)))
    if len(files) > 1:
        raise PipetteError(f"{files[0]}: {files[1].name} lies beside it. Keep one of the two.")
    return files[0] if files else None


def sidecar(path: Path, suffix: str) -> Path:
    """Where a recording's own file of this kind is written."""
    return path.parent / ((path.name if path.is_dir() else path.stem) + suffix)


def beside(path: Path, suffix: str) -> Path | None:
    """The file named like the recording, with or without its extensions, and ``suffix``."""
    stems = (sidecar(path, "").name, path.name, sidecar(path, "").name.removesuffix(".ome"))
    names = (stem + spelling for stem in stems for spelling in (suffix, suffix.upper()))
    return next(filter(Path.is_file, (path.parent / name for name in names)), None)


def settings_for(
    path: Path, protocol: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """The settings of a recording that is given on its own."""
    if not path.exists():
        raise PipetteError(f"{path}: there is no such file. Check the path.")
    return Resolver(path if path.is_dir() else path.parent, protocol, overrides).settings(path)


def settings_alone(protocol: str | Path | None, overrides: Mapping[str, Any]) -> Settings:
    """The settings of a protocol and the flags, where there is no recording."""
    settings = Settings()
    if protocol is not None:
        settings = settings.updated(read_protocol(file := find_protocol(protocol)), str(file))
    return settings.updated(overrides, OPTIONS_SOURCE)


def _chosen(settings: Settings) -> dict[str, int | None]:
    return {axis: getattr(settings.camera, key) for axis, (_, key) in CHOICES.items()}


def open_recording(path: Path, settings: Settings, members: Sequence[Path] = ()) -> Stack:
    """Open a recording at the channel, z plane and position that the settings choose."""
    return open_source(path, members).select(_chosen(settings))


def open_reference(path: Path, settings: Settings) -> Stack:
    """Like ``open_recording``, but a reference need not have the recording's other axes."""
    source = open_source(path)
    return source.select({a: n for a, n in _chosen(settings).items() if source.count(a) > 1})


def pixel_size_of(
    settings: Settings, stack: Stack | None = None
) -> tuple[float | None, str | None]:
    """The pixel size and its source: as set, from the camera and objective, or from the file."""
    camera, sources = settings.camera, settings.sources
    if camera.pixel_size_um is not None:
        return camera.pixel_size_um, sources.get("camera.pixel_size_um")
    if camera.pixel_pitch_um is None:
        for key in ("camera.magnification", "camera.binning"):
            if key in sources:
                raise PipetteError(
                    f"{sources[key]}: {key} serves only to work out the pixel size. Add "
                    "pixel_pitch_um under [camera], or take it out."
                )
        return (None, None) if stack is None else (stack.pixel_size_um, stack.pixel_size_source)
    where = sources.get("camera.pixel_pitch_um")
    if camera.magnification is None:
        raise PipetteError(
            f"{where}: it gives pixel_pitch_um alone. Add magnification under [camera]."
        )
    size = camera.pixel_pitch_um * camera.binning / camera.magnification
    return size, f"pitch, binning and magnification in {where}"


def completed(settings: Settings, stack: Stack) -> Settings:
    """The settings with the pixel size, frame interval and line filled in from the files."""
    size, source = pixel_size_of(settings, stack)
    if size is None:
        raise PipetteError(
            f"{stack.name}: the file does not say its pixel size. Give it in µm with "
            "--pixel-size, or as pixel_size_um under [camera] in a protocol. "
            "pipette-ca pixel-size measures it on a stage micrometer."
        )
    settings = settings.updated({"camera.pixel_size_um": size}, source or "the file")
    if settings.camera.frame_interval_s is None:
        settings = settings.updated(
            {"camera.frame_interval_s": stack.frame_interval_s or PAPER_FRAME_INTERVAL_S},
            "the file" if stack.frame_interval_s else DEFAULT_SOURCE,
        )
    if (roi := settings.scan.roi) is not None:
        points, width = read_line(roi, settings.scan.roi_name, stack.name)
        values: dict[str, Any] = {"scan.line_px": points.tolist()}
        # A line's own width outranks a protocol's, but not the sheet's or the flag's.
        given = settings.sources.get("scan.width_px", "")
        if width and given != OPTIONS_SOURCE and Path(given).name.lower() not in SHEET_NAMES:
            values["scan.width_px"] = width
        settings = settings.updated(values, str(roi))
    return settings
