"""Following a folder while the camera fills it."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from pipette_ca.batch.discover import Plan
from pipette_ca.batch.fingerprint import fingerprint
from pipette_ca.errors import PipetteError
from pipette_ca.io.readers import open_source

_POLL_S = 0.5
#: A recording counts as finished when its files have not changed for this long, and it opens.
QUIET_S = 2.0
#: One that does not open is given this long before its row says so.
PATIENCE_S = 30.0


def changed_plans(
    look: Callable[[], Plan],
    say: Callable[[str], None],
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Plan]:
    """The finished recordings, each time that they or their settings change. It never ends."""
    seen: dict[str, tuple[str, float]] = {}
    whole: set[str] = set()
    shown: set[str] = set()
    notes: tuple[str, ...] = ()
    complaint = ""
    while True:
        try:
            plan, complaint = look(), ""
        except (PipetteError, OSError) as error:  # such as a sheet in the middle of an edit
            if str(error) != complaint:
                say(f"Waiting: {error}")
            complaint = str(error)
            sleep(_POLL_S)
            continue
        now, ready = clock(), []
        for job in plan.jobs:
            state = fingerprint(job)
            if seen.get(job.name, ("", 0))[0] != state:
                seen[job.name] = state, now
            quiet = now - seen[job.name][1]
            if quiet >= QUIET_S and state not in whole:
                with suppress(PipetteError):
                    open_source(job.path, job.members)
                    whole.add(state)
            if state in whole or quiet >= PATIENCE_S:
                ready.append(job)
        states = {seen[job.name][0] for job in ready}
        # A recording that drops out for a moment, as when its line is saved, is no news yet.
        complete = len(ready) == len(plan.jobs)
        if states - shown or (ready and complete and (states, plan.notes) != (shown, notes)):
            shown, notes = states, plan.notes
            yield replace(plan, jobs=tuple(ready))
        sleep(_POLL_S)
