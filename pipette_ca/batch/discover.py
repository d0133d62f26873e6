"""Finding the recordings below the paths that the user gave."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pipette_ca.errors import PipetteError
from pipette_ca.io.readers import READERS
from pipette_ca.io.resolve import settings_for
from pipette_ca.settings import Settings

#: Marks a folder of results from the moment that a run starts to write it.
LOCK_NAME = ".pipette-ca.lock"


@dataclass(frozen=True)
class Job:
    """One recording, the name that its row gets, and its settings."""

    path: Path
    name: str
    settings: Settings


@dataclass(frozen=True)
class Plan:
    jobs: tuple[Job, ...]
    #: What the user should know about files that were left out or not found.
    notes: tuple[str, ...]


def discover(
    paths: Sequence[Path], out: Path, protocol: str | Path | None, overrides: Mapping[str, Any]
) -> Plan:
    jobs = []
    for given in paths:
        if not given.exists():
            raise PipetteError(f"{given}: there is no such file or folder. Check the path.")
        root = given if given.is_dir() else given.parent
        found = [
            Job(
                path,
                path.relative_to(root).as_posix(),
                settings_for(path, root, protocol, overrides),
            )
            for path in (_walk(given, out) if given.is_dir() else [given])
        ]
        references = {file for job in found for file in job.settings.referenced_files()}
        jobs += [job for job in found if job.path == given or job.path.resolve() not in references]
    clashes = Counter(job.name for job in jobs)
    jobs = [
        replace(job, name=f"{job.path.parent.name}/{job.name}") if clashes[job.name] > 1 else job
        for job in jobs
    ]
    return Plan(tuple(jobs), ())


def _walk(root: Path, out: Path) -> Iterator[Path]:
    for folder, folders, files in os.walk(root):
        if LOCK_NAME in files:
            folders.clear()
            continue
        folders.sort()
        for name in sorted(files):
            if not name.startswith(".") and Path(name).suffix.lower() in READERS:
                yield Path(folder, name)
