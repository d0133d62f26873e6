"""The figures and the page in a results folder."""

from collections.abc import Callable
from pathlib import Path

from pipette_ca.report.overview import overview_png
from pipette_ca.report.page import write_report
from pipette_ca.report.style import save
from pipette_ca.results import folder, store
from pipette_ca.results.experiment import Experiment
from pipette_ca.results.result import Result
from pipette_ca.results.run_files import load_results, read_run


def write_figures(out: Path, experiment: Experiment) -> None:
    def overview(result: Result) -> bytes | None:
        """A result that was made without figures gets its overview now."""
        png = store.stored_overview(out, result.recording)
        if png is None and result.status == "ok":
            png = overview_png(experiment[result.recording])
            store.add_overview(out, result.recording, png)
        return png

    save(experiment.figure3(), out / "figure3")
    write_report(out, experiment, overview)


def redraw(out: Path, say: Callable[[str], None]) -> None:
    """From the results alone."""
    read_run(out)  # so that a wrong folder is refused before anything is written into it
    with folder.writing(out, say):
        write_figures(out, load_results(out))
        folder.note_figures(out, "redrawn")
