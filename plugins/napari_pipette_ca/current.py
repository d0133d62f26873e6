"""Which image layer is the recording, and its session."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, QObject, Signal

from napari_pipette_ca import layers, reader
from napari_pipette_ca.controls import LayerChoice
from napari_pipette_ca.recording_panel import is_recording
from pipette_ca import PipetteError
from pipette_ca.review import Origin, Session, is_reference


class Current(QObject):
    #: Another layer, or none, has become the recording.
    switched = Signal()
    #: Its session has been opened.
    begun = Signal()

    def __init__(self, parent: QObject, viewer: Any, choice: LayerChoice) -> None:
        super().__init__(parent)
        self._viewer, self._choice = viewer, choice
        self.session: Session | None = None
        #: Those with changes that are not saved, so that coming back finds them as they were left.
        self._unsaved: dict[str, Session] = {}
        choice.changed.connect(self.switch)
        viewer.layers.events.inserted.connect(self._layer_added, position="last")

    @property
    def image(self) -> Any:
        if (image := self._choice.layer) is None:
            raise PipetteError("There is no image. Open a recording, or the simulated sample.")
        return image

    def open(self, where: Path | Origin) -> None:
        added = [self._viewer.add_image(data, **more) for data, more, _ in reader.read(where)]
        if self._choice.layer is not added[0]:
            self._choice.choose(added[0])
        # A dock that has just come or moved must take its room before the image is fitted.
        QCoreApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        self._viewer.reset_view()

    def begin(self) -> Session:
        if self.session is None:
            image = self.image
            stack, origin = layers.stack_of(image, self._viewer.dims.point), layers.origin_of(image)
            self.session = self._unsaved.get(self._key()) or Session(image.name, stack, origin)
            self.session.step = (origin and origin.step) or self.session.step
            self._unsaved[self._key()] = self.session
            self.begun.emit()
        return self.session

    def reload(self) -> None:
        self._unsaved.pop(self._key(), None)
        self.switch()

    def switch(self) -> None:
        self._unsaved = {key: own for key, own in self._unsaved.items() if own.edited}
        self.session = None
        # The line and the spots must never lie over another recording's image.
        if (image := self._choice.layer) is not None and not image.rgb:
            for layer in filter(is_recording, self._viewer.layers):
                layer.visible = layer is image
        self.switched.emit()

    def _key(self) -> str:
        origin = layers.origin_of(self.image)
        return str(self.image.unique_id if origin is None else (origin.path, origin.choice))

    def _layer_added(self, event: Any) -> None:
        """A newly opened recording takes over. A reference stays out of sight."""
        layer = event.value
        if not is_recording(layer):
            return
        if self._choice.layer is not layer and is_reference(Path(layer.name)):
            layer.visible = False
        elif self._choice.layer is not layer:
            self._choice.choose(layer)
        layer.events.visible.connect(self._layer_shown)

    def _layer_shown(self, event: Any) -> None:
        layer = event.source
        if layer.visible and self._choice.layer is not layer and not is_reference(Path(layer.name)):
            self._choice.choose(layer)
