"""The work on one recording. It writes nothing, so it can run in any process or on any node."""

from dataclasses import replace

from pipette_ca.batch.discover import Job
from pipette_ca.errors import PipetteError
from pipette_ca.record import Result
from pipette_ca.results.recording import OVERVIEW, Files, encode

#: A result without its pictures, and all its files.
Outcome = tuple[Result, Files]


def perform(job: Job, figures: bool) -> Outcome:
    # Here, so that a process that only hands out the work does not wait for these imports.
    from pipette_ca.inputs import load_inputs
    from pipette_ca.io.resolve import open_recording
    from pipette_ca.pipeline import run

    try:
        stack = open_recording(job.path, job.settings, job.members)
        result = run(load_inputs(stack, job.settings), job.name)
        files = encode(result)
        if figures:
            from pipette_ca.report.overview import overview_png

            files[OVERVIEW] = overview_png(result)
        return replace(result, pictures=None), files
    except PipetteError as error:
        return failure(job, str(error))
    except MemoryError:
        return failure(job, f"{job.path}: the memory ran out. Try again with fewer --jobs.")
    except Exception as error:  # One odd recording must not cost the others.
        return failure(
            job,
            f"{job.path}: the analysis stopped on an unexpected {type(error).__name__} ({error}). "
            "Try a line along the pipette with --line, and please report this.",
        )


def failure(job: Job, message: str) -> Outcome:
    experiment = job.settings.experiment
    result = Result(
        recording=job.name,
        status="failed",
        message=message,
        pipette=experiment.pipette,
        current_nA=experiment.current_nA,
        excluded=experiment.exclude,
        settings=job.settings.provenance(),
    )
    return result, {}
