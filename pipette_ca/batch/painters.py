"""The processes that draw, so that Matplotlib loads and works beside the analysis."""

from collections.abc import Callable
from contextlib import suppress
from itertools import cycle
from pathlib import Path

from pipette_ca.processes import Lost, Worker
from pipette_ca.report.files import Drawn, add_overview, draw_as_chosen
from pipette_ca.results.experiment import Experiment


class Painters:
    """What they leave undone, as when there are none or one dies, is drawn in this process."""

    def __init__(self, out: Path, count: int, threads: int) -> None:
        self._out, self._workers = out, [Worker(threads) for _ in range(count)]
        self._turns = cycle(self._workers)
        for worker in self._workers:
            worker.tell(_get_ready)

    def overview(self, recording: str) -> None:
        """Of a result that has been stored."""
        if self._workers:
            next(self._turns).tell(add_overview, self._out, recording)

    def figures(self, experiment: Experiment) -> Callable[[], Drawn]:
        """Start on Figure 3 and the report, and give a function that waits for them."""
        for worker in self._workers[1:]:  # the report needs their overviews
            worker.ask(int)
            with suppress(Lost):
                worker.answer()
        for worker in self._workers[:1]:
            worker.ask(draw_as_chosen, self._out, experiment)

        def drawn() -> Drawn:
            for worker in self._workers[:1]:
                with suppress(Lost):
                    return worker.answer()
            return draw_as_chosen(self._out, experiment)

        return drawn

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


def _get_ready() -> None:
    from pipette_ca.report import overview, render

    overview.get_ready()
    render.get_ready()
