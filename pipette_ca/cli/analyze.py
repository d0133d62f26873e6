"""``analyze`` and ``figure``."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from pipette_ca.cli import options
from pipette_ca.cli.console import progress_bar, say
from pipette_ca.cli.summary import summarise
from pipette_ca.errors import PipetteError

if TYPE_CHECKING:
    from pipette_ca.batch.discover import Plan
    from pipette_ca.batch.run import Options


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
    roi_name: Annotated[str | None, Option(metavar="NAME", help="Which of its lines.")] = None,
    width: Annotated[float | None, Option(metavar="PX", help="Width of the sampled band.")] = None,
    psf_fwhm: options.PsfFwhm = None,
    channel: options.Channel = None,
    z_plane: options.ZPlane = None,
    position: options.Position = None,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Recordings at a time; by default the cores.")
    ] = None,
    no_figures: Annotated[
        bool, Option("--no-figures", help="Leave out the pictures and the report.")
    ] = False,
    watch: Annotated[
        bool, Option("--watch", help="Go on analysing new recordings until Ctrl-C.")
    ] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
) -> None:
    """Analyse recordings, test the spacing law and draw Figure 3."""
    from pipette_ca.batch.discover import discover
    from pipette_ca.batch.run import Options
    from pipette_ca.io.readers import READERS
    from pipette_ca.io.resolve import overrides_from

    overrides = overrides_from(
        pixel_size_um=pixel_size,
        frame_interval_s=frame_interval,
        line=options.parse_line(line),
        roi=roi,
        roi_name=roi_name,
        width_px=width,
        psf_fwhm_um=psf_fwhm,
        channel=channel,
        z_plane=z_plane,
        position=position,
    )
    plan = discover(paths, protocol, overrides)
    how = Options(not no_figures, jobs, scheduler)
    if watch:
        raise Exit(_watch(lambda: discover(paths, protocol, overrides), out, how))
    if not plan.jobs:
        raise PipetteError(
            f"{', '.join(map(str, paths))}: no recording is there. Give a folder with files of "
            f"these kinds: {', '.join(READERS)}. " + " ".join(plan.notes)
        )
    try:
        raise Exit(_once(plan, out, how))
    except KeyboardInterrupt:
        say("Stopped. What is finished is kept, and the same command goes on from there.")
        raise Exit(130) from None


def _once(plan: "Plan", out: Path, how: "Options") -> int:
    from pipette_ca.batch.run import run_batch

    with progress_bar("Analysing") as progress:
        finished = run_batch(plan, out, how, progress, say)
    summarise(finished, out, how.figures)
    return int(any(result.status != "ok" for result in finished.results))


def _watch(look: Callable[[], "Plan"], out: Path, how: "Options") -> int:
    from pipette_ca.batch.watch import changed_plans

    status = 0
    say("Watching for recordings. Press Ctrl-C to stop.")
    with suppress(KeyboardInterrupt):
        for plan in changed_plans(look, say):
            try:
                status = _once(plan, out, how)
            except PipetteError as error:  # such as a table that is open in Excel
                status = 1
                say(f"Error: {error}")
    return status


def figure(
    out: Annotated[Path, Argument(metavar="OUT", help="A folder that analyze wrote.")],
) -> None:
    """Draw Figure 3 and the report again, from the results alone."""
    from pipette_ca.batch.run import redraw

    redraw(out, say)
    say(f"Wrote {out / 'figure3.png'}, its PDF and SVG, and report.html.")
