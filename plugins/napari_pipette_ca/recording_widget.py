"""The Recording widget: drag the line, watch the fit."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.notifications import show_info
from qtpy.QtCore import QTimer, Signal

from napari_pipette_ca import layers, outputs, reader
from napari_pipette_ca.controls import choose_file, guarded
from napari_pipette_ca.overlays import region_px
from napari_pipette_ca.recording_panel import RecordingPanel, is_recording
from napari_pipette_ca.work import Latest
from pipette_ca import PipetteError
from pipette_ca.review import Analysis, Origin, Request, Session, is_reference, write_protocol

_START = "Open a recording."
_PAUSE_MS = 300  # a line that is held still for this long is fitted too


class RecordingWidget(RecordingPanel):
    #: The line and window were saved beside this recording.
    saved = Signal(object)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.viewer = napari_viewer
        self.session: Session | None = None
        #: The last that arrived, which the previews are drawn from.
        self.analysis: Analysis | None = None
        self._line: Any = None
        #: The scan along a line that has moved since the last fit.
        self._scan: Any = None
        #: Those with changes that are not saved, so that coming back finds them as they were left.
        self._unsaved: dict[str, Session] = {}
        self.fitting, self.previews, self.extras = (
            Latest(self),
            Latest(self, quiet=True),
            Latest(self),
        )
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._connect()
        self._theme_changed()
        guarded(self._image_chosen)

    def _connect(self) -> None:
        actions: dict[str, Callable[[], object]] = {
            "open": self.open,
            "fmin": lambda: self.choose_reference("fmin"),
            "fmax": lambda: self.choose_reference("fmax"),
            "find": self.find_pipette,
            "window": lambda: self.choose_times(None),
            "save": self.save,
            "background": lambda: self.overlays.start_background(self._image),
            "sharpened": lambda: self.add_layer("sharpened"),
            "calcium": lambda: self.add_layer("calcium"),
            "load protocol": self.load_protocol,
            "save protocol": self.save_protocol,
        }
        for name, action in actions.items():
            self.buttons[name].clicked.connect(lambda _=False, action=action: guarded(action))
        self.images.changed.connect(lambda: guarded(self._image_chosen))
        self.overlays.line_moving.connect(self._preview)
        self.overlays.line_settled.connect(lambda: guarded(self._line_settled))
        self.overlays.background_changed.connect(lambda: guarded(self._background_changed))
        self._pause.timeout.connect(self._paused)
        self.band_px.valueChanged.connect(lambda width: guarded(lambda: self._width_changed(width)))
        self.plots.window_chosen.connect(
            lambda a, b: guarded(lambda: self.choose_times((a, b) if b > a else None))
        )
        self.steps.activated.connect(
            lambda _: guarded(lambda: self.choose_step(self.steps.currentData()))
        )
        self.setup.edited.connect(lambda key, value: guarded(lambda: self.change({key: value})))
        for choice in self.setup.levels.values():
            choice.changed.connect(lambda: guarded(self._levels_changed))
        self.fitting.failed.connect(self._failed)
        self.viewer.layers.events.inserted.connect(self._layer_added, position="last")
        self.viewer.dims.events.point.connect(self._time_changed)
        self.viewer.events.theme.connect(self._theme_changed)

    # What the user does

    def open(self, where: Path | Origin | None = None) -> None:
        """A reference that is opened calibrates the recording, and does not take its place."""
        if where is None:
            choose_file(self, "Open a recording", self.open)
        elif isinstance(where, Path) and self.session and (level := _level_named(where)):
            self.choose_reference(level, where)
        else:
            added = [self.viewer.add_image(data, **more) for data, more, _ in reader.read(where)]
            if self.images.layer is not added[0]:
                self.images.choose(added[0])
            self.viewer.reset_view()

    def choose_reference(self, level: str, path: Path | None = None) -> None:
        self._begin()
        if path is None:
            choose_file(
                self, f"Choose {level.capitalize()}", lambda own: self.choose_reference(level, own)
            )
            return
        self.setup.levels[level].choose(None, quietly=True)
        self.change({f"calibration.{level}": path.resolve()})

    def choose_step(self, number: int) -> None:
        self._begin().step, self.analysis = number, None
        self._show_settings()
        self.analyse()

    def choose_times(self, times_s: tuple[float, float] | None) -> None:
        self._begin().choose_times(times_s)
        self.change({})

    def reload(self) -> None:
        """Drop what is not saved, and read the recording's settings again."""
        self.session = None
        self._unsaved.pop(self._key(), None)
        self._image_chosen()

    def find_pipette(self) -> None:
        self._begin().edit({"scan.line_px": None, "scan.roi": None, "scan.window_s": None})
        self.analyse()

    def change(self, values: dict[str, Any]) -> None:
        session = self._begin()
        try:
            session.edit(values)
        finally:
            self._show_settings()
        if session.can_start or self._line is not None:
            self.analyse()

    def analyse(self) -> None:
        """Analyse with the settings as they stand, a saved line among them."""
        session, request, last = self._begin(), self._request(), self.analysis
        self.headline.setText("Fitting…")
        scan, self._scan = self._scan, None

        def whole() -> None:
            self.fitting.submit(lambda: session.analyse(request), self._arrived)

        def first_look() -> Any:
            with suppress(PipetteError):
                return last and scan and last.quick_fit(*scan)

        def show(fit: Any) -> None:
            if fit is not None:
                self.plots.show_fit(fit[0])
                self.plots.draw()
                self.headline.setText(f"About {fit[1]:.2f} µm at a first look. Fitting…")
            whole()

        if scan is None:
            whole()
        else:
            self.fitting.submit(first_look, show)

    def save(self) -> None:
        session, analysis = self._begin(), self._current()
        line = self.overlays.line_px(self._image)
        if session.origin is None:
            raise PipetteError(f"{session.name}: it has no file to save beside. Use Open.")
        if line is None:
            raise PipetteError("There is no line to save. Press Find pipette, or draw one.")
        files = session.save(line, self.band_px.value(), outputs.savable(analysis, self._request()))
        show_info(f"Saved {' and '.join(file.name for file in files)} beside the recording.")
        # From now on the command goes by this line, so show what that gives.
        self.change({"scan.line_px": line.tolist(), "scan.width_px": self.band_px.value()})
        session.edited = False
        self.saved.emit(session.origin.path)

    def add_layer(self, kind: str) -> None:
        analysis, image = self._current(), self._image
        self.extras.submit(
            lambda: outputs.derived_layer(analysis, kind),
            lambda made: outputs.add_derived(self.viewer, image, kind, *made),
        )

    def load_protocol(self, path: Path | None = None) -> None:
        if path is None:
            choose_file(self, "Load a protocol", self.load_protocol, "*.toml")
        else:
            self.change(self._begin().protocol_values(path))

    def save_protocol(self, path: Path | None = None) -> None:
        settings = self._begin().settings
        if self.analysis is not None:
            settings = outputs.savable(self._current(), self._request())
        if path is None:
            choose_file(self, "Save the protocol", self.save_protocol, "*.toml", "protocol.toml")
        else:
            write_protocol(path, settings)
            show_info(f"Saved {path.name}.")

    # What follows from it

    @property
    def _image(self) -> Any:
        if (image := self.images.layer) is None:
            raise PipetteError("There is no image. Open a recording, or the simulated sample.")
        return image

    def _begin(self) -> Session:
        if self.session is None:
            image = self._image
            stack = layers.stack_of(image, self.viewer.dims.point)
            origin = layers.origin_of(image)
            self.session = self._unsaved.get(self._key()) or Session(image.name, stack, origin)
            self.session.step = (origin and origin.step) or self.session.step
            self._unsaved[self._key()] = self.session
            self._show_settings()
        return self.session

    def _key(self) -> str:
        origin = layers.origin_of(self._image)
        return str(self._image.unique_id if origin is None else (origin.path, origin.choice))

    def _current(self) -> Analysis:
        if self.fitting.busy or self._pause.isActive():
            raise PipetteError("The fit is still running. Try again in a moment.")
        if self.analysis is None:
            raise PipetteError("Nothing has been analysed yet. Press Find pipette first.")
        return self.analysis

    def _request(self) -> Request:
        levels = {}
        for key, choice in self.setup.levels.items():
            if isinstance(layer := choice.layer, Image):
                levels[key] = layers.stack_of(layer, self.viewer.dims.point)
            elif layer is not None and (outline := region_px(layer, self._image)) is not None:
                levels[key] = outline  # type: ignore[assignment]
        session = self._begin()
        settings, given = session.settings, session.settings.calibration
        # Fmin alone calibrates nothing, and is the first of two picks more often than a mistake.
        if "fmax" not in levels and given.fmax is given.dynamic_range is None:
            return Request(settings.updated({"calibration.fmin": None}, ""), {}, session.step)
        return Request(settings, levels, session.step)

    def _layer_added(self, event: Any) -> None:
        """A newly opened recording takes over. A reference stays out of sight."""
        layer = event.value
        if not is_recording(layer):
            return
        if self.images.layer is not layer and is_reference(Path(layer.name)):
            layer.visible = False
        elif self.images.layer is not layer:
            self.images.choose(layer)
        layer.events.visible.connect(self._layer_shown)

    def _layer_shown(self, event: Any) -> None:
        layer = event.source
        if layer.visible and self.images.layer is not layer and not is_reference(Path(layer.name)):
            self.images.choose(layer)

    def _image_chosen(self) -> None:
        for work in (self.fitting, self.previews, self.extras):
            work.drop()
        self._pause.stop()
        self._unsaved = {key: own for key, own in self._unsaved.items() if own.edited}
        self.session = self.analysis = self._line = self._scan = None
        self.overlays.clear()
        self.plots.clear()
        self.headline.setText(_START if self.images.layer is None else "Press Find pipette.")
        self.details.clear()
        if (image := self.images.layer) is None or image.rgb:
            return
        # The line and the spots must never lie over another recording's image.
        for layer in filter(is_recording, self.viewer.layers):
            layer.visible = layer is image
        if self._begin().can_start:
            self.analyse()

    def _show_settings(self) -> None:
        if self.session is not None:
            stack = self.session.stack
            known = {
                "camera.pixel_size_um": stack.pixel_size_um,
                "camera.frame_interval_s": stack.frame_interval_s,
            }
            self.setup.show_settings(self.session.settings, known)
            self.steps.clear()
            for number, current in self.session.steps.items():
                self.steps.addItem(
                    f"Step {number}" + (f", {current:g} nA" if current else ""), number
                )
            self.steps.setCurrentIndex(self.steps.findData(self.session.step))
            self.steps.setVisible(self.session.step is not None)

    def _preview(self, anyway: bool = False) -> None:
        line = None if self.images.layer is None else self.overlays.line_px(self._image)
        if line is None or (np.array_equal(line, self._line) and not anyway):
            return
        self._line = line
        self.fitting.drop()
        self._pause.start(_PAUSE_MS)
        self.headline.setText("Fitting…")
        if (analysis := self.analysis) is not None and np.ptp(line, axis=0).any():
            width = self.band_px.value()
            with suppress(PipetteError):  # the fit will say what is wrong with the line
                self._scan = analysis.quick_scan(line, width)
                self.plots.show_scan(*self._scan)
            self.plots.draw()  # now, before the workers compete for the interpreter
            QTimer.singleShot(0, lambda: self._preview_kymograph(analysis, line, width))

    def _preview_kymograph(self, analysis: Analysis, line: Any, width: int) -> None:
        """Not for a line that has been let go of, whose fit it would only hold up."""
        if self._pause.isActive():
            self.previews.submit(
                lambda: analysis.quick_kymograph(line, width),
                lambda drawn: self.plots.show_kymograph(*drawn),
            )

    def _paused(self) -> None:
        # A line that is still being started has no length yet, and that is no fault.
        if self._line is not None and np.ptp(self._line, axis=0).any():
            guarded(self._fit_line)

    def _line_settled(self) -> None:
        self._preview()
        if self._pause.isActive() or (
            self._line is not None and not np.ptp(self._line, axis=0).any()
        ):
            self._fit_line()

    def _fit_line(self) -> None:
        self._pause.stop()
        if not np.ptp(self._line, axis=0).any():
            self._failed("")
            raise PipetteError("The line has no length. Drag one of its ends along the pipette.")
        self.change({"scan.line_px": self._line.tolist()})

    def _width_changed(self, width: int) -> None:
        moved = self._pause.isActive()
        self.overlays.show_width(self._image, width)
        self._preview(anyway=True)
        if not moved:
            self._pause.stop()
        self.change({"scan.width_px": width})

    def _background_changed(self) -> None:
        if self.images.layer is not None:
            self.change({"scan.background_px": self.overlays.background_px(self._image)})

    def _levels_changed(self) -> None:
        if self.images.layer is not None:
            self.change({})

    def _arrived(self, analysis: Analysis) -> None:
        first = self.analysis is None
        self.analysis, result, image = analysis, analysis.result, self._image
        if first and result.stationary_stop_s is not None:
            # The slider may be on a resting frame, where there is nothing to check the line by.
            middle = ((result.stationary_start_s or 0) + result.stationary_stop_s) / 2
            layers.show_frame(self.viewer, image, int(np.searchsorted(analysis.times_s, middle)))
        self.previews.drop()
        width = result.width_px or self.band_px.value()
        self.band_px.blockSignals(True)
        self.band_px.setValue(round(width))
        self.band_px.blockSignals(False)
        given, shown = analysis.settings.scan.line_px, self.overlays.line_px(image)
        if given is None or shown is None or not np.array_equal(given, shown):
            found = None if result.pictures is None else result.pictures.line_px
            self.overlays.show_line(image, found if given is None else np.array(given), width)
        self._line = self.overlays.line_px(image)
        self.overlays.show_width(image, width)
        self.overlays.show_spots(image, analysis.spots_px())
        self.plots.show_result(result)
        self._time_changed()
        self.headline.setText(outputs.headline(result))
        self.details.setText(outputs.details(result))
        self.details.setToolTip("\n".join(result.notes))

    def _failed(self, message: str) -> None:
        self.previews.drop()
        self.plots.clear()
        self.headline.setText("No result.")
        self.details.setText(message)
        if self.images.layer is not None:
            self.overlays.show_spots(self._image, np.empty((0, 2)))

    def _time_changed(self, _: object = None) -> None:
        if self.analysis is not None and self.images.layer is not None:
            times = self.analysis.times_s
            frame = layers.frame_at(self._image, self.viewer.dims.point)
            self.plots.show_time(times[min(frame, len(times) - 1)])

    def _theme_changed(self, _: object = None) -> None:
        self.plots.set_theme(self.viewer.theme)


def _level_named(path: Path) -> str | None:
    name = re.sub("[ _-]", "", path.stem.lower())
    return next((key for key in ("fmin", "fmax") if key in name and is_reference(path)), None)
