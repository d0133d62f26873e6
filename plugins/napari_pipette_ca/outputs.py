"""What the Recording widget shows and saves of an analysis."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.utils.notifications import show_warning

from napari_pipette_ca import layers
from napari_pipette_ca.overlays import ROLE
from napari_pipette_ca.reader import image_options
from napari_pipette_ca.session import EDITED, Analysis, Request
from pipette_ca.arrays import Array
from pipette_ca.io.atomic import write_text
from pipette_ca.io.protocol import protocol_text
from pipette_ca.report import panels
from pipette_ca.scan.kymograph import kymograph
from pipette_ca.scan.line import Line
from pipette_ca.settings import Settings
from pipette_ca.stack import Stack

if TYPE_CHECKING:
    from pipette_ca.record import Result

_MOST_PREVIEW_FRAMES = 600


def headline(result: "Result") -> str:
    if result.tip_x_px is None:
        return "No responding pipette was found. Draw a line from its tip."
    if result.spacing_um is None:
        return f"Pattern: {result.pattern}, so there is no spacing"
    return f"Periodic: {panels.spacing_text(result)} (95 %)"


def details(result: "Result") -> str:
    parts = [f"Spots: {result.n_spots}."]
    if result.bath_fwhm_um:
        parts.append(f"Bath spot {result.bath_fwhm_um:.2f} µm.")
    if result.scan["calcium_uM"].notna().any():
        bound = " or more" * ("saturated" in result.flags)
        parts.append(f"[Ca] reaches {result.scan['calcium_uM'].max():.4g} µM{bound}.")
    return " ".join([*parts, f"Flags: {', '.join(result.flags) or 'none'}."])


def spots_px(result: "Result") -> Array:
    if result.pictures is None or result.pictures.line_px is None:
        return np.empty((0, 2))
    distance = result.spots["position_um"].to_numpy(float) / (result.pixel_size_um or 1)
    return Line(result.pictures.line_px).at(distance)[0]


def quick_scan(analysis: Analysis, line: Array, width_px: float) -> tuple[Array, Array]:
    """The response along a line that is still moving, from the images that are at hand."""
    scan = kymograph(analysis.overview.response, line, width_px)
    x_um = scan.position_px * analysis.inputs.pixel_size_um
    return x_um, panels.upright(analysis.result) * scan.values[0]


def quick_kymograph(
    analysis: Analysis, line: Array, width_px: float
) -> tuple[Array, tuple[float, float, float, float]]:
    inputs, overview = analysis.inputs, analysis.overview
    raw = kymograph(inputs.stack, line, width_px)
    change = raw.values - kymograph(overview.active - overview.response, line, width_px).values
    extent = (
        0.0,
        raw.position_px[-1] * inputs.pixel_size_um + 1e-3,
        inputs.times_s[-1] + 1e-3,
        0.0,
    )
    step = 1 + len(change) // _MOST_PREVIEW_FRAMES
    return panels.normalised(panels.upright(analysis.result) * change[::step]), extent


def derived_layer(analysis: Analysis, kind: str) -> tuple[Stack, dict[str, Any]]:
    from pipette_ca.derived import calcium_stack, sharpened_stack

    inputs, name = analysis.inputs, analysis.result.recording
    if kind == "sharpened":
        stack = sharpened_stack(inputs)
        return stack, {
            "name": f"sharpened {name}",
            "contrast_limits": image_options(stack, "", 1, 1)["contrast_limits"],
        }
    limits = (0, 3 * inputs.settings.calibration.kd_uM)
    options = {"name": f"[Ca] in µM, {name}", "contrast_limits": limits, "colormap": "viridis"}
    return calcium_stack(inputs, analysis.overview.rest), options


def add_derived(viewer: Any, image: Any, kind: str, stack: Stack, options: dict[str, Any]) -> None:
    """Lay it just over the recording, and so under the line."""
    ndim = min(3, image.ndim)
    layer = viewer.add_image(
        stack if ndim == 3 else stack[0],
        rgb=False,
        multiscale=False,
        metadata={ROLE: kind},
        **layers.placed_like(image, ndim),
        **options,
    )
    images = [k for k, own in enumerate(viewer.layers) if own.metadata.get(ROLE) == "axis"]
    if images:
        viewer.layers.move(viewer.layers.index(layer.name), images[0])


def savable(analysis: Analysis, request: Request) -> Settings:
    """The settings that give this analysis again, with picked layers as their files."""
    settings = analysis.inputs.settings
    for key, level in request.levels.items():
        if isinstance(level, Stack) and level.files:
            settings = settings.updated({f"calibration.{key}": Path(level.name).resolve()}, EDITED)
        elif isinstance(level, Stack):
            show_warning(
                f"The {key.capitalize()} layer was not opened with Open, so it is not saved."
            )
    return settings


def write_protocol(path: Path, settings: Settings) -> None:
    """All that was set for the rig and the dye; nothing that belongs to one recording."""
    keys = {
        key
        for key, source in settings.sources.items()
        if not key.startswith(("scan.", "experiment.")) and (source == EDITED or ".toml" in source)
    }
    if "camera.pixel_size_um" in keys:
        keys.discard("camera.pixel_pitch_um")
    write_text(path, protocol_text(settings, path.parent, keys))
