"""``report.html``: one page that needs nothing else."""

from base64 import b64encode
from collections.abc import Callable
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from pipette_ca.flags import FLAGS, ROUTINE
from pipette_ca.io.atomic import replacing
from pipette_ca.report.methods import methods
from pipette_ca.report.panels import spacing_text
from pipette_ca.results.experiment import Experiment
from pipette_ca.results.result import Result, is_simulated


def _inline(png: bytes) -> str:
    return "data:image/png;base64," + b64encode(png).decode()


def _number(value: float | None, digits: int = 3) -> str:
    return "" if value is None else f"{value:.{digits}g}".replace("-", "−")


def _chance(p: float | None) -> str:
    return "< 1e−10" if p is not None and p < 1e-10 else _number(p, 2)


def _state(result: Result) -> str:
    if result.status != "ok":
        return "failed"
    return "flagged" if set(result.flags) - ROUTINE or result.remarks else "clean"


def write_report(
    out: Path, experiment: Experiment, overview: Callable[[Result], bytes | None]
) -> None:
    results, law = experiment.summaries, experiment.law
    pages = Environment(
        loader=PackageLoader("pipette_ca.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        lstrip_blocks=True,
    )
    pages.filters.update(
        inline=_inline, number=_number, chance=_chance, state=_state, spacing=spacing_text
    )
    stream = pages.get_template("page.html").generate(
        results=results,
        law=law,
        notes=experiment.notes,
        overview=overview,
        simulated=is_simulated(results),
        figure=(out / "figure3.png").read_bytes(),
        methods=methods(results, law),
        meanings=FLAGS,
        routine=ROUTINE,
    )
    with (
        replacing(out / "report.html") as partial,
        partial.open("w", encoding="utf-8", errors="replace") as file,
    ):
        file.writelines(stream)
