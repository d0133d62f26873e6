"""``analyze`` and ``figure``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from pipette_ca.cli import options
from pipette_ca.cli.console import print_table, progress_bar, say
from pipette_ca.errors import PipetteError

if TYPE_CHECKING:
    from pipette_ca.batch.run import Finished

_MOST_ROWS = 40


def analyze(
    paths: Annotated[
        list[Path], Argument(metavar="PATH...", help="Recordings, or folders to search.")
    ],
    out: options.OutFolder,
    protocol: options.Protocol = None,
    pixel_size: options.PixelSize = None,
    frame_interval: options.FrameInterval = None,
    line: options.LinePoints = None,
    roi: Annotated[
        Path | None, Option(metavar="FILE", help="The line, from ImageJ or MetaMorph.")
    ] = None,
    width: Annotated[float | None, Option(metavar="PX", help="Width of the sampled band.")] = None,
    psf_fwhm: options.PsfFwhm = None,
    channel: options.Channel = None,
    z_plane: options.ZPlane = None,
    position: options.Position = None,
    jobs: Annotated[int | None, Option(metavar="N", min=1, help="Recordings at a time.")] = None,
    no_figures: Annotated[
        bool, Option("--no-figures", help="Leave out the pictures and the report.")
    ] = False,
) -> None:
    """Analyse recordings, test the spacing law and draw Figure 3."""
    from pipette_ca.batch.discover import discover
    from pipette_ca.batch.run import run_batch
    from pipette_ca.io.resolve import overrides_from

    overrides = overrides_from(
        pixel_size_um=pixel_size,
        frame_interval_s=frame_interval,
        line=options.parse_line(line),
        roi=roi,
        width_px=width,
        psf_fwhm_um=psf_fwhm,
        channel=channel,
        z_plane=z_plane,
        position=position,
    )
    plan = discover(paths, out, protocol, overrides)
    if not plan.jobs:
        raise PipetteError(f"{', '.join(map(str, paths))}: no recording is there. Check the path.")
    with progress_bar("Analysing") as progress:
        finished = run_batch(plan, out, not no_figures, progress)
    _summarise(finished, out, not no_figures)
    raise Exit(int(any(result.status != "ok" for result in finished.results)))


def _summarise(finished: "Finished", out: Path, figures: bool) -> None:
    results = finished.results
    common = (
        set.intersection(*(set(r.flags) for r in results if r.status == "ok"), *[])
        if any(r.status == "ok" for r in results)
        else set()
    )
    rows = [("recording", "nA", "pattern", "spots", "spacing, µm (95 %)", "flags")]
    for r in results[:_MOST_ROWS]:
        spacing = (
            f"{r.spacing_um:.4g} ({r.spacing_lo_um:.4g} to {r.spacing_hi_um:.4g})"
            if r.spacing_um
            else ""
        )
        current = "" if r.current_nA is None else f"{r.current_nA:g}"
        flags = " ".join(flag for flag in r.flags if flag not in common)
        rows.append(
            (r.recording, current, r.pattern or "FAILED", str(r.n_spots or ""), spacing, flags)
        )
    print_table(rows, sys.stdout)
    if len(results) > _MOST_ROWS:
        print(f"... and {len(results) - _MOST_ROWS} more in recordings.csv")
    if common:
        print(f"Flags on all: {' '.join(sorted(common))}")
    print(
        f"\nVerdict: {finished.law.verdict}. {finished.law.reason}", *finished.law.notes, flush=True
    )
    for result in results:
        if result.status != "ok":
            say(f"Failed: {result.message}")
    say(
        f"Results are in {out}: "
        + ("figure3.png, " if figures else "")
        + "recordings.csv, law.json"
    )


def figure(
    out: Annotated[Path, Argument(metavar="OUT", help="A folder that analyze wrote.")],
) -> None:
    """Draw Figure 3 again, from the results alone."""
    from pipette_ca.batch.run import redraw

    redraw(out)
    say(f"Wrote {out / 'figure3.png'}, with its PDF and SVG.")
