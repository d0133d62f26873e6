"""Finding the recordings below the paths that the user gave."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pipette_ca.batch.gather import gather
from pipette_ca.errors import PipetteError
from pipette_ca.io.formats import nd
from pipette_ca.io.names import (
    currents_in_name,
    is_litter,
    is_reference,
    natural_order,
)
from pipette_ca.io.roi import read_line
from pipette_ca.io.text import find_path
from pipette_ca.io.tiff_out import is_derived
from pipette_ca.settings.model import Settings
from pipette_ca.settings.options import OPTIONS_SOURCE
from pipette_ca.settings.precedence import FOLDER_SOURCE, Resolver
from pipette_ca.settings.protocol import PROTOCOL_NAMES
from pipette_ca.settings.sheet import SHEET_NAMES


@dataclass(frozen=True)
class Job:
    """One file or set of files, its name in the results, and its settings."""

    path: Path
    name: str
    settings: Settings
    #: Its numbered frames, if it is made of such.
    members: tuple[Path, ...] = ()
    #: Other files that it is read from.
    companions: tuple[Path, ...] = ()

    @cached_property
    def steps(self) -> dict[str, Settings]:
        return self.settings.by_result(self.name)

    @property
    def names(self) -> list[str]:
        """Of its results: one for each step."""
        return list(self.steps)

    def files(self) -> list[Path]:
        """Everything on disk that its result depends on."""
        named = self.settings.referenced_files()
        inside = [file for path in named if path.is_dir() for file in sorted(path.iterdir())]
        inside += [
            f
            for path in named
            if path.suffix.lower() == ".nd"
            for f in nd.members_of(path).values()
        ]
        parts = [path for path in (*self.companions, *inside) if not is_litter(path)]
        return [path for path in (self.path, *self.members, *named, *parts) if not path.is_dir()]


@dataclass(frozen=True)
class Plan:
    jobs: tuple[Job, ...]
    #: What the user should know about files that were left out or not found.
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [name for job in self.jobs for name in job.names]


def discover(
    paths: Sequence[Path], protocol: str | Path | None, overrides: Mapping[str, Any]
) -> Plan:
    """Faults in a flag, a protocol or a sheet stop everything, since they concern every row."""
    Settings().updated(overrides, OPTIONS_SOURCE)
    jobs: dict[Path, Job] = {}
    notes: list[str] = []
    for given in paths:
        if not given.exists():
            raise PipetteError(f"{given}: there is no such file or folder. Check the path.")
        given = Path(os.path.normpath(given.absolute()))
        for job in _below(given, protocol, overrides, notes):
            jobs.setdefault(job.path, job)
    if (roi := overrides.get("scan.roi")) is not None and len(jobs) == 1:
        read_line(Path(roi), overrides.get("scan.roi_name"), next(iter(jobs)).name)
    elif roi is not None and not Path(roi).is_file():
        raise PipetteError(f"{roi}: there is no such file. Check the path after --roi.")
    # Several files of one set may have been given, as a shell's * does.
    for job in list(jobs.values()):
        for part in job.companions if job.path in jobs else ():
            jobs.pop(part, None)
    return Plan(tuple(_named_apart(list(jobs.values()))), tuple(dict.fromkeys(notes)))


def _below(
    given: Path, protocol: str | Path | None, overrides: Mapping[str, Any], notes: list[str]
) -> list[Job]:
    root = given if given.is_dir() else given.parent
    resolver = Resolver(root, protocol, overrides)
    found = gather(given, resolver, notes)
    jobs = [
        Job(
            own.path,
            own.path.relative_to(root).as_posix() if own.path != root else root.name,
            resolver.settings(own.path, own.members),
            own.members,
            own.companions,
        )
        for own in sorted(found, key=lambda own: natural_order(own.path))
    ]
    if given.is_dir():
        named = {file for job in jobs for file in job.settings.referenced_files()}
        jobs = [job for job in jobs if job.path.resolve() not in named]
        listed = {root}.union(*(resolver.listed(job.path.parent) for job in jobs))
        by_name = {job.name for job in jobs if is_reference(job.path) and job.path not in listed}
        notes += [
            f"{name} was not analysed: its name is that of a calibration recording, but no "
            "protocol uses it."
            for name in sorted(by_name)
        ]
        derived = {job.name for job in jobs if is_derived(job.path)}
        notes += [
            f"{name} was not analysed: pipette-ca made it from another." for name in sorted(derived)
        ]
        jobs = [job for job in jobs if job.name not in by_name | derived]
        notes += _idle_rows(resolver, jobs)
    above = (find_path(root.parent, name) for name in (*PROTOCOL_NAMES, *SHEET_NAMES))
    notes += [
        f"{file} lies above the folder given, and was not used. To use it, analyse its folder."
        for file in above
        if file is not None
        and root.parent != root
        and str(file) != str(Path(protocol or "").absolute())
    ]
    notes += resolver.notes
    notes += [
        f"{job.name}: its name gives several currents. Say which in experiment.csv."
        for job in jobs
        if job.settings.experiment.current_nA is None
        and not job.settings.steps
        and len(currents_in_name(job.path.name)) > 1
    ]
    return jobs


def _idle_rows(resolver: Resolver, jobs: Sequence[Job]) -> Iterator[str]:
    """For the sheets' rows that name something which is no recording of its own."""
    whole = {part: job for job in jobs for part in (*job.members, *job.companions)}
    analysed, said = {job.path for job in jobs}, set()
    for source, sheet in reversed(resolver.read_sheets):
        for path in sheet.values:
            if path in whole and path not in analysed:
                why = f"it is part of {whole[path].name}. Put the row's values there"
            elif path not in analysed:
                why = "that is a reference, a folder or another file, and no recording"
            elif all((path, key) in said for key in sheet.values[path] or [None]):
                why = "a sheet nearer to the file overrides it"
            else:
                said |= {(path, key) for key in sheet.values[path]}
                continue
            yield f"{source}: the row of {path.name} was not used, for {why}."


def _named_apart(jobs: list[Job]) -> list[Job]:
    """Keep recordings and pipettes from different folders apart where their names are the same."""
    names = _lengthened([job.name for job in jobs], [job.path for job in jobs])
    jobs = [replace(job, name=name) for job, name in zip(jobs, names, strict=True)]
    unnamed = [
        k
        for k, job in enumerate(jobs)
        if job.settings.sources["experiment.pipette"] == FOLDER_SOURCE
    ]
    pipettes = _lengthened(
        [jobs[k].settings.experiment.pipette or "" for k in unnamed],
        [jobs[k].path.parent for k in unnamed],
    )
    for k, name in zip(unnamed, pipettes, strict=True):
        if name != jobs[k].settings.experiment.pipette:
            jobs[k] = replace(
                jobs[k],
                settings=jobs[k].settings.updated({"experiment.pipette": name}, FOLDER_SOURCE),
            )
    return jobs


def _lengthened(names: list[str], paths: list[Path]) -> list[str]:
    """Each name, with as many of its path's folders in front as it takes to tell it apart."""
    while True:
        places = defaultdict(set)
        for name, path in zip(names, paths, strict=True):
            places[name.casefold()].add(path.parent)
        longer = [
            "/".join(path.parts[1:][-name.count("/") - 2 :])
            if len(places[name.casefold()]) > 1
            else name
            for name, path in zip(names, paths, strict=True)
        ]
        if longer == names:
            return names
        names = longer
