"""The figures and the page in a results folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pipette_ca.errors import PipetteError
from pipette_ca.forking import beside
from pipette_ca.io.atomic import write_text
from pipette_ca.report.figure3 import draw_figure3
from pipette_ca.report.legend import legend_text, source_data
from pipette_ca.report.overview import overview_png
from pipette_ca.report.page import report_html
from pipette_ca.report.selection import CHOICES_FILE, Choices, Selection, select
from pipette_ca.report.style import rendered
from pipette_ca.results import folder, store
from pipette_ca.results.experiment import Experiment
from pipette_ca.results.result import Result
from pipette_ca.results.run_files import load_results, read_run, write_if_free
from pipette_ca.results.text import to_json


def write_figures(out: Path, experiment: Experiment, say: Callable[[str], None]) -> None:
    """With the choices that ``figure`` was last given, as far as they still can be met."""
    choices = Choices.remembered(out)
    try:
        selection = select(experiment, choices)
    except PipetteError as error:
        say(f"Note: Figure 3 shows the default recordings, not the chosen ones. {error}")
        selection = select(
            experiment, Choices(width_mm=choices.width_mm, colormap=choices.colormap)
        )
    _write(out, experiment, selection)


def redraw(out: Path, say: Callable[[str], None], reset: bool = False, **given: Any) -> None:
    """From the results alone. ``given`` are fields of ``Choices``."""
    read_run(out)  # so that a wrong folder is refused before anything is written into it
    with folder.writing(out, say):
        choices = (Choices() if reset else Choices.remembered(out)).updated(**given)
        experiment = load_results(out)
        selection = select(experiment, choices)
        if choices != Choices.remembered(out):
            write_text(out / CHOICES_FILE, to_json(choices.to_json()))
        _write(out, experiment, selection)
        folder.note_figures(out, "redrawn")
    if experiment.unwritten:
        raise PipetteError(" ".join(experiment.unwritten))


def _write(out: Path, experiment: Experiment, selection: Selection) -> None:
    def overview(result: Result) -> bytes | None:
        """A result that was made without figures gets its overview now."""
        png = store.stored_overview(out, result.recording)
        if png is None and result.status == "ok":
            png = overview_png(experiment[result.recording])
            store.add_overview(out, result.recording, png)
        return png

    figure, legend = draw_figure3(selection), legend_text(selection)
    with beside(lambda: (rendered(figure, ".pdf"), source_data(selection))) as others:
        png, svg = rendered(figure, ".png"), rendered(figure, ".svg")
        page = report_html(experiment, png, legend, overview)
        pdf, numbers = others()
    files = dict(zip(folder.FIGURES, [png, pdf, svg, legend.encode(), numbers, page], strict=True))
    for name, data in files.items():
        write_if_free(out / name, data, experiment)
