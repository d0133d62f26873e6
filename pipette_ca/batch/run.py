"""A whole run: the recordings, then the tables, the law and the figures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pipette_ca.batch.discover import LOCK_NAME, Plan
from pipette_ca.batch.task import perform
from pipette_ca.fit.law import Law
from pipette_ca.io.atomic import write_text
from pipette_ca.record import Result
from pipette_ca.results import experiment, recording


@dataclass(frozen=True)
class Finished:
    results: Sequence[Result]
    law: Law


def run_batch(
    plan: Plan, out: Path, figures: bool, progress: Callable[[int, int], None]
) -> Finished:
    write_text(out / LOCK_NAME, "")
    for done, job in enumerate(plan.jobs, 1):
        recording.save(out, *perform(job), fingerprint="")
        progress(done, len(plan.jobs))
    results = [recording.load(out, job.name, with_pictures=False) for job in plan.jobs]
    law = experiment.law_of(results)
    experiment.write_tables(out, results, law, plan.notes)
    if figures:
        redraw(out)
    return Finished(results, law)


def redraw(out: Path) -> None:
    """Figure 3, from the results alone."""
    from pipette_ca.report.figure3 import write_figure3

    names, _ = experiment.read_run(out)
    results = [recording.load(out, name, with_pictures=False) for name in names]
    write_figure3(
        out, results, experiment.law_of(results), lambda r: recording.load(out, r.recording)
    )
