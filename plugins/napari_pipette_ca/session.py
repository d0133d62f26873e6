"""One recording as the widget works on it. Nothing here touches Qt, so it may run in a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_pipette_ca.reader import Origin
from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.io.atomic import replacing, write_text
from pipette_ca.io.protocol import protocol_text
from pipette_ca.io.resolve import OWN_PROTOCOL_SUFFIX, Resolver, beside, open_recording, sidecar
from pipette_ca.io.roi import line_to_bytes
from pipette_ca.settings import Settings
from pipette_ca.stack import Stack

if TYPE_CHECKING:
    from pipette_ca.inputs import Inputs
    from pipette_ca.record import Result
    from pipette_ca.scan.survey import Survey

EDITED = "the widget"


@dataclass(frozen=True, eq=False)
class Request:
    """What the widget asks for at one moment."""

    settings: Settings
    #: For "fmin" and "fmax": a layer's frames, or a region's outline (x, y) in the recording.
    levels: Mapping[str, Stack | Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Analysis:
    result: "Result"
    inputs: "Inputs"
    overview: "Survey"


class Session:
    def __init__(self, name: str, stack: Stack, origin: Origin | None) -> None:
        self.name, self.stack, self.origin = name, stack, origin
        self.settings = Settings()
        self._surveys: dict[tuple[float, str], Survey] = {}
        if origin is None:
            return
        self.name = origin.path.name
        resolver = Resolver(origin.root, None, origin.choice)
        self.settings = resolver.settings(origin.path, origin.members)
        try:
            own = open_recording(origin.path, self.settings, origin.members)
        except PipetteError:
            return  # a format that only the other reader knows
        # The file knows its times and pixel size, which another reader may have dropped.
        if own.shape == stack.shape:
            known = (
                {}
                if own.pixel_size_um
                else {
                    "pixel_size_um": stack.pixel_size_um,
                    "pixel_size_source": stack.pixel_size_source,
                }
            )
            self.stack = replace(own, reader=stack.reader, **known)  # type: ignore[arg-type]

    def edit(self, values: Mapping[str, Any]) -> None:
        self.settings = self.settings.updated(values, EDITED)

    def analyse(self, request: Request) -> Analysis:
        from pipette_ca.derived import region_level
        from pipette_ca.inputs import load_inputs, mean_image
        from pipette_ca.pipeline import run

        settings = request.settings
        for key, level in request.levels.items():
            if not isinstance(level, Stack):
                overview = self._survey(load_inputs(self.stack, _uncalibrated(settings)))
                image = (
                    overview.rest
                    if key == "fmin" and overview.rest is not None
                    else overview.active
                )
                settings = settings.updated(
                    {f"calibration.{key}": region_level(image, level)}, EDITED
                )
        images = {
            k: mean_image(level) for k, level in request.levels.items() if isinstance(level, Stack)
        }
        inputs = load_inputs(self.stack, settings, images)
        overview = self._survey(inputs)
        return Analysis(run(inputs, self.name, overview), inputs, overview)

    def _survey(self, inputs: "Inputs") -> "Survey":
        from pipette_ca.scan.survey import survey

        key = inputs.pixel_size_um, inputs.dye_response
        if key not in self._surveys:
            self._surveys = {key: survey(inputs.stack, *key)}
        return self._surveys[key]

    def save(self, line_px: Array, width_px: float, settings: Settings) -> list[Path]:
        """Write the line, and all else that was changed here, where the command looks for them."""
        assert self.origin is not None
        path = self.origin.path
        roi = beside(path, ".roi") or sidecar(path, ".roi")
        own = beside(path, OWN_PROTOCOL_SUFFIX) or sidecar(path, OWN_PROTOCOL_SUFFIX)
        keys = {key for key, source in settings.sources.items() if source in (EDITED, str(own))}
        keys = (keys | set(self.origin.choice)) - {"scan.line_px", "scan.width_px", "scan.roi"}
        if self.stack.pixel_size_source and self.stack.pixel_size_source.startswith("the layer"):
            keys.add("camera.pixel_size_um")
        with replacing(roi) as partial:
            partial.write_bytes(line_to_bytes(np.asarray(line_px), width_px))
        if all(settings.flat()[key] is None for key in keys) and not own.exists():
            return [roi]
        write_text(own, protocol_text(settings, own.parent, keys))
        return [roi, own]


def _uncalibrated(settings: Settings) -> Settings:
    return settings.updated({"calibration.fmin": None, "calibration.fmax": None}, EDITED)
