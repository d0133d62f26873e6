"""The figures and the page in a results folder.

Matplotlib is imported late: that takes as long as the drawing, and other work goes on meanwhile.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipette_ca.errors import PipetteError
from pipette_ca.io.atomic import write_text
from pipette_ca.processes import beside
from pipette_ca.results import folder, store
from pipette_ca.results.experiment import Experiment
from pipette_ca.results.run_files import load_results, read_run, write_if_free
from pipette_ca.results.text import to_json

if TYPE_CHECKING:
    from pipette_ca.report.selection import Selection


@dataclass(frozen=True)
class Drawn:
    """Files by name, and what the user should know about them."""

    files: dict[str, bytes]
    notes: list[str]

    def write(self, out: Path, experiment: Experiment, say: Callable[[str], None]) -> None:
        for note in self.notes:
            say(f"Note: {note}")
        for name, data in self.files.items():
            write_if_free(out / name, data, experiment)


def draw_as_chosen(out: Path, experiment: Experiment) -> Drawn:
    """With the choices that ``figure`` was last given, as far as they still can be met."""
    from pipette_ca.report.selection import Choices, select

    choices, notes = Choices.remembered(out), []
    try:
        selection = select(experiment, choices)
    except PipetteError as error:
        notes.append(f"Figure 3 shows the default recordings, not the chosen ones. {error}")
        selection = select(
            experiment, Choices(width_mm=choices.width_mm, colormap=choices.colormap)
        )
    return _draw(out, experiment, selection, notes)


def redraw(out: Path, say: Callable[[str], None], reset: bool = False, **given: Any) -> None:
    """From the results alone. ``given`` are fields of ``Choices``."""
    read_run(out)  # so that a wrong folder is refused before anything is written into it
    with folder.writing(out, say):
        with beside(lambda: judged(load_results(out))) as loaded:
            from pipette_ca.report.selection import CHOICES_FILE, Choices, select

            choices = (Choices() if reset else Choices.remembered(out)).updated(**given)
            experiment = loaded()
        selection = select(experiment, choices)
        if choices != Choices.remembered(out):
            write_text(out / CHOICES_FILE, to_json(choices.to_json()))
        _draw(out, experiment, selection, []).write(out, experiment, say)
        folder.note_figures(out, "redrawn")
    if experiment.unwritten:
        raise PipetteError(" ".join(experiment.unwritten))


def judged(experiment: Experiment) -> Experiment:
    """With the law and its intervals worked out, so that another process needs no SciPy."""
    experiment.law.to_json()
    return experiment


def add_overview(out: Path, recording: str) -> None:
    """Draw it from the stored result, and store it with that."""
    from pipette_ca.report.overview import overview_png

    store.add_overview(out, recording, overview_png(store.load(out, recording)))


def _draw(out: Path, experiment: Experiment, selection: "Selection", notes: list[str]) -> Drawn:
    from pipette_ca.report.render import render

    for result in experiment.summaries:
        if result.status == "ok" and store.stored_overview(out, result.recording) is None:
            try:
                add_overview(out, result.recording)
            except (ArithmeticError, LookupError, ValueError) as error:  # the others still count
                notes.append(
                    f"{result.recording}: it has no overview ({error}). Please report this."
                )
    files = render(experiment, selection, lambda own: store.stored_overview(out, own.recording))
    return Drawn(files, notes)
