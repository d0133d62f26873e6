"""Figure 3 and the report as the bytes of their files."""

from collections.abc import Callable

from pipette_ca.processes import beside
from pipette_ca.report.figure3 import draw_figure3
from pipette_ca.report.legend import legend_text, source_data
from pipette_ca.report.page import report_html, template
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
    figure = draw_figure3(selection)
    with beside(lambda: (rendered(figure, ".pdf"), source_data(selection))) as others:
        png, svg, legend = (
            rendered(figure, ".png"),
            rendered(figure, ".svg"),
            legend_text(selection),
        )
        page = report_html(experiment, png, legend, overview)
        pdf, numbers = others()
    return dict(zip(FIGURES, [png, pdf, svg, legend.encode(), numbers, page], strict=True))
