"""``simulate``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipette_ca.cli.console import say


def simulate(
    out: Annotated[Path, Argument(metavar="OUT", help="A new or empty folder.")],
    seed: Annotated[
        int, Option(metavar="N", min=0, help="The same seed gives the same files.")
    ] = 0,
) -> None:
    """Write a simulated experiment, ready for analyze."""
    from pipette_ca.simulate.experiment import write_experiment

    count = write_experiment(out, seed)
    say(f"Wrote {count} simulated recordings. Next: pipette-ca analyze {out} -o results")
