"""Commands on one file."""

import json
import sys
from typing import Annotated

from typer import Option

from pipette_ca.cli import options
from pipette_ca.cli.console import print_table, progress_bar, say


def info(
    file: options.Recording,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    channel: options.Channel = None,
) -> None:
    """Show what a file says about itself."""
    from pipette_ca.io.readers import read_stack

    stack = read_stack(file, channel=channel)
    facts = {
        "format": stack.format,
        "shape": list(stack.shape),
        "dtype": stack.dtype.name,
        "pixel_size_um": stack.pixel_size_um,
        "frame_interval_s": stack.frame_interval_s,
        "simulated": stack.simulated,
    }
    if as_json:
        print(json.dumps(facts))
    else:
        print_table([(k, "unknown" if v is None else str(v)) for k, v in facts.items()], sys.stdout)


def deconvolve(
    file: options.Recording,
    out: options.OutTiff,
    protocol: options.Protocol = None,
    pixel_size: options.PixelSize = None,
    psf_fwhm: options.PsfFwhm = None,
    iterations: Annotated[int | None, Option(metavar="N", help="By default 20.")] = None,
    channel: options.Channel = None,
    z_plane: options.ZPlane = None,
    position: options.Position = None,
) -> None:
    """Sharpen every frame, and write a TIFF of counts."""
    from pipette_ca.derived import sharpened_stack, write_derived
    from pipette_ca.inputs import load_inputs
    from pipette_ca.io.resolve import open_recording, overrides_from, settings_for

    overrides = overrides_from(
        pixel_size_um=pixel_size,
        psf_fwhm_um=psf_fwhm,
        iterations=iterations,
        channel=channel,
        z_plane=z_plane,
        position=position,
    )
    settings = settings_for(file, None, protocol, overrides)
    inputs = load_inputs(open_recording(file, settings), settings)
    with progress_bar("Deconvolving") as progress:
        write_derived(out, sharpened_stack(inputs), inputs, progress)
    say(f"Wrote {out}")
