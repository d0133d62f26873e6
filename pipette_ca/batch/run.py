"""A whole run: the recordings, then the tables, the law and the figures."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pipette_ca.batch import workers
from pipette_ca.batch.discover import Plan
from pipette_ca.batch.fingerprint import fingerprint
from pipette_ca.errors import PipetteError
from pipette_ca.fit.law import Law
from pipette_ca.record import Result
from pipette_ca.results import experiment, folder, recording


@dataclass(frozen=True)
class Options:
    figures: bool = True
    jobs: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True)
class Finished:
    results: Sequence[Result]
    law: Law
    notes: Sequence[str]
    #: How many results were already there and up to date.
    kept: int


def run_batch(
    plan: Plan,
    out: Path,
    options: Options,
    progress: Callable[[int, int], None],
    say: Callable[[str], None],
) -> Finished:
    """``progress`` is called several times a second, and may raise to stop the run."""
    _check_apart(plan, out)
    total, say_once = len(plan.jobs), cache(say)

    def waiting() -> None:
        say_once(f"Another run is writing to {out}. Waiting for it to end.")
        progress(0, total)

    with folder.writing(out, waiting):
        prints = {job.name: fingerprint(job) for job in plan.jobs}
        todo = [
            job for job in plan.jobs if not recording.is_current(out, job.name, prints[job.name])
        ]
        done = kept = total - len(todo)
        if options.scheduler and todo:
            outcomes = workers.on_cluster(todo, options.figures, options.scheduler)
        else:
            outcomes = workers.locally(todo, options.figures, options.jobs)
        with closing(outcomes):
            for outcome in outcomes:
                if outcome is not None:
                    recording.save(out, *outcome, prints[outcome[0].recording])
                    done += 1
                progress(done, total)
        # From disk, so that a resumed run gives the very same tables as a fresh one.
        results = [recording.load(out, job.name, with_pictures=False) for job in plan.jobs]
        law = experiment.law_of(results)
        state = repr(
            [(r.recording, prints[r.recording], r.message) for r in results] + [plan.notes]
        )
        state = hashlib.sha256(state.encode()).hexdigest()
        drawn = folder.drop_stale_figures(out, state)
        experiment.write_tables(out, results, law, plan.notes)
        if options.figures and not drawn:
            _draw(out, results, law, plan.notes)
            folder.note_figures(out, state)
    return Finished(results, law, plan.notes, kept)


def _check_apart(plan: Plan, out: Path) -> None:
    own = (out / "recordings").resolve()
    for job in plan.jobs:
        if job.path.resolve().is_relative_to(own):
            raise PipetteError(
                f"{job.path}: it lies in {own}, where results would go. Give -o another folder."
            )


def redraw(out: Path, say: Callable[[str], None]) -> None:
    """Figure 3 and the report, from the results alone."""
    experiment.read_run(out)
    say_once = cache(say)
    with folder.writing(out, lambda: say_once(f"Waiting for the run that is writing to {out}.")):
        names, notes = experiment.read_run(out)
        results = [recording.load(out, name, with_pictures=False) for name in names]
        _draw(out, results, experiment.law_of(results), notes)
        folder.note_figures(out, "redrawn")


def _draw(out: Path, results: Sequence[Result], law: Law, notes: Sequence[str]) -> None:
    from pipette_ca.report.figure3 import write_figure3
    from pipette_ca.report.overview import overview_png
    from pipette_ca.report.page import write_report

    def overview(result: Result) -> bytes | None:
        png = recording.stored_overview(out, result.recording)
        if png is None and result.status == "ok":
            png = overview_png(recording.load(out, result.recording))
            recording.add_overview(out, result.recording, png)
        return png

    write_figure3(out, results, law, lambda result: recording.load(out, result.recording))
    write_report(out, results, law, notes, overview)
