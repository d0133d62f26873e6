"""Recordings as lazy napari layers, scaled in s and µm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipette_ca.stack import Stack

LayerData = tuple[Any, dict[str, Any], str]
#: The key of a layer's ``Origin`` in its metadata.
ORIGIN = "pipette_ca"
# TIFFs are left to other readers; the widget's Open button reads them.
_CLAIMED = (".stk", ".sif", ".nd")
_MOST_LAYERS = 16


@dataclass(frozen=True)
class Origin:
    """Where a layer's recording lies, so that it gets the settings that the command would use."""

    path: Path
    root: Path
    members: tuple[Path, ...] = ()
    #: The channel, z plane and position, as settings, where there are several.
    choice: dict[str, int] = field(default_factory=dict)


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    paths = [path] if isinstance(path, str) else path
    if not all(Path(own).suffix.lower() in _CLAIMED for own in paths):
        return None
    return lambda given: [
        layer for own in ([given] if isinstance(given, str) else given) for layer in read(Path(own))
    ]


def read(path: Path, root: Path | None = None, members: Sequence[Path] = ()) -> list[LayerData]:
    """A layer for each channel, z plane and position, unless a protocol chooses among them."""
    from pipette_ca.io.readers import open_source
    from pipette_ca.io.resolve import Resolver, pixel_size_of
    from pipette_ca.io.source import CHOICES

    path = path.absolute()
    root = root or (path if path.is_dir() else path.parent)
    source, settings = open_source(path, members), Resolver(root).settings(path, members)
    several = {axis: key for axis, (_, key) in CHOICES.items() if source.count(axis) > 1}
    ranges = [
        [number] if (number := getattr(settings.camera, key)) else range(1, source.count(axis) + 1)
        for axis, key in several.items()
    ]
    layers = []
    for numbers in islice(product(*ranges), _MOST_LAYERS):
        stack = source.select(dict(zip(several, numbers, strict=True)))
        choice = dict(zip(several.values(), numbers, strict=True))
        name = path.name + "".join(f", {key} {number}" for key, number in choice.items())
        name += " (simulated)" * (stack.simulated or settings.experiment.simulated)
        interval = settings.camera.frame_interval_s or stack.frame_interval_s
        options = image_options(stack, name, pixel_size_of(settings, stack)[0], interval)
        origin = Origin(path, root, tuple(members), {f"camera.{k}": n for k, n in choice.items()})
        layers.append((stack, options | {"metadata": {ORIGIN: origin}}, "image"))
    return layers


def image_options(
    stack: "Stack", name: str, pixel_size_um: float | None, frame_interval_s: float | None
) -> dict[str, Any]:
    """With the contrast from three frames, or napari would read them all."""
    import numpy as np

    frames = np.array([stack[len(stack) * k // 4] for k in (1, 2, 3)], np.float32)
    finite = frames[np.isfinite(frames)]
    low, high = np.percentile(finite, [0.1, 99.99]) if finite.size else (0, 1)
    return {
        "name": name,
        "rgb": False,
        "multiscale": False,
        "contrast_limits": (float(low), float(high if high > low else low + 1)),
        "scale": (frame_interval_s or 1, pixel_size_um or 1, pixel_size_um or 1),
        "units": ("s" if frame_interval_s else "pixel", *("um" if pixel_size_um else "pixel",) * 2),
        "axis_labels": ("t", "y", "x"),
    }
