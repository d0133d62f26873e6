"""Figure 3 and the report as the bytes of their files."""

from collections.abc import Callable

from pipette_ca.processes import beside
from pipette_ca.report.figure3 import draw_figure3
from pipette_ca.report.legend import legend_text, source_data
from pipette_ca.report.page import report_html, template, with_figure
from pipette_ca.report.selection import Selection
from pipette_ca.report.style import StyledFigure, rendered, styled
from pipette_ca.results.experiment import Experiment
from pipette_ca.results.folder import FIGURES
from pipette_ca.results.result import Result


def get_ready() -> None:
    """Load the formats' writers, the fonts and the page, while there is nothing else to do."""
    with styled():
        figure = StyledFigure((1, 1))
        figure.text(0, 0, "0")
    for suffix in (".png", ".pdf", ".svg"):
        rendered(figure, suffix)
    template()


def render(
    experiment: Experiment, selection: Selection, overview: Callable[[Result], bytes | None]
) -> dict[str, bytes]:
    legend = legend_text(selection)
    with beside(
        lambda: (report_html(experiment, legend, overview), source_data(selection))
    ) as texts:
        figure = draw_figure3(selection)
        with beside(lambda: rendered(figure, ".pdf")) as pdf:
            png, svg = rendered(figure, ".png"), rendered(figure, ".svg")
            page, numbers = texts()
            files = [png, pdf(), svg, legend.encode(), numbers, with_figure(page, png)]
    return dict(zip(FIGURES, files, strict=True))
