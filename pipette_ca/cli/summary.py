"""What ``analyze`` ends with: a short table, the verdict, and where the files are."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from pipette_ca.cli.console import print_table, say

if TYPE_CHECKING:
    from pipette_ca.batch.run import Finished
    from pipette_ca.record import Summary

_MOST_ROWS = 40


def summarise(finished: "Finished", out: Path, figures: bool) -> None:
    results, law = finished.results, finished.law
    flags = [set(result.flags) for result in results if result.status == "ok"]
    common = set.intersection(*flags) if len(flags) > 1 else set()
    header = ("recording", "nA", "pattern", "spots", "spacing in µm (95 %)", "flags")
    print_table([header, *(_row(result, common) for result in results[:_MOST_ROWS])], sys.stdout)
    if len(results) > _MOST_ROWS:
        print(f"... and {len(results) - _MOST_ROWS} more in recordings.csv")
    if common:
        print(f"Flags on all: {' '.join(sorted(common))}")
    print(f"\nVerdict: {law.verdict}. {law.reason}", *law.notes, end="\n\n", flush=True)
    for note in finished.notes:
        say(f"Note: {note}")
    for result in results:
        if result.status != "ok":
            say(f"Failed: {result.message}")
    if finished.kept:
        say(f"{finished.kept} of {len(results)} results were up to date, and were kept.")
    pictures = "report.html, figure3.png, " * figures
    say(f"Results are in {out}: {pictures}recordings.csv, law.json")


def _row(r: "Summary", common: set[str]) -> tuple[str, ...]:
    spacing = ""
    if r.spacing_um is not None:
        spacing = f"{r.spacing_um:#.4g} ({r.spacing_lo_um:#.4g} to {r.spacing_hi_um:#.4g})"
    current = "" if r.current_nA is None else f"{r.current_nA:g}"
    flags = " ".join(flag for flag in r.flags if flag not in common)
    return r.recording, current, r.pattern or "FAILED", str(r.n_spots or ""), spacing, flags
