"""The folder that the workbench works in: dropped files, examples and saved jobs. No file that it did not write itself
is ever replaced.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, compress, count
from pathlib import Path, PureWindowsPath
from typing import Any

from setka.formats import job as job_file
from setka.formats import limits
from setka.formats.job import Job
from setka.formats.output import write_text
from setka.formats.registry import Source
from setka.formats.text import read_bytes
from setka.support.confinement import Confinement
from setka.support.errors import InputError
from setka.workbench.form import command_line
from setka.workbench.state import State

_TOTAL_STATION = {"distance_sigma": (2.0, 2.0), "angle_sigma": 3.0}
# For each example: what it is, its files, and its flags.
EXAMPLES: dict[str, tuple[str, tuple[str, ...], dict[str, Any]]] = {
    "yard": ("A total station's raw file", ("day1.gsi", "control.csv"), _TOTAL_STATION),
    "monitoring": ("A dam network with a blunder", ("points.csv", "observations.csv"), {}),
    "traverse": (
        "A traverse on a map grid",
        ("points.csv", "observations.csv"),
        _TOTAL_STATION | {"centring_sigma": 1.0, "crs": "EPSG:32633", "mean_height": 325.0},
    ),
    "levelling": ("A levelling network", ("points.csv", "observations.csv"), {"levelling_sigma": 1.0}),
}
_PROJECTS = (".snproj", ".prj")
_PLAIN_NAME = re.compile(r'[^\x00-\x1f<>:"/\\|?*.][^\x00-\x1f<>:"/\\|?*]{0,119}')


def plain_name(name: str) -> str:
    """A file's name, which must have no folder in it and must not be hidden."""
    if not _PLAIN_NAME.fullmatch(name) or name != name.rstrip(". ") or PureWindowsPath(name).is_reserved():
        raise InputError(f"'{name[:120]}' cannot be a file's name here; use up to 120 letters, without a folder")
    return name.encode(errors="replace").decode()


class Folder:
    """The current folder, in which the workbench was started. Paths are relative to it."""

    def __init__(self, confinement: Confinement) -> None:
        self.confinement = confinement
        self._saved: dict[Path, tuple[int, int] | None] = {}  # the files that Save wrote, each with its stamp then

    def store(self, files: Mapping[str, bytes], subfolder: str = "") -> list[Path]:
        """Keep files that were dropped together. If any name is taken by another file, all go to a new subfolder."""
        if not 0 < len(files) <= limits.MOST_FILES:
            raise InputError(f"drop from 1 to {limits.MOST_FILES:,} files")
        contents = {plain_name(name): data for name, data in files.items()}
        others = (Path(f"{subfolder or 'dropped'}-{number}") for number in count(2))
        folder = next(each for each in chain([Path(subfolder)], others) if self._has_room(each, contents))
        try:
            folder.mkdir(exist_ok=True)
            for name, data in contents.items():
                if not (folder / name).exists():
                    with (folder / name).open("xb") as file:
                        file.write(data)
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
        return [folder / name for name in contents]

    def _has_room(self, folder: Path, contents: Mapping[str, bytes]) -> bool:
        """Whether each name is free in this folder, or is that of the very same file."""
        if not self.confinement.contains(folder) or (os.path.lexists(folder) and not folder.is_dir()):
            return False
        for name, data in contents.items():
            path = folder / name
            is_comparable = path.is_file() and not path.is_symlink() and path.stat().st_size == len(data)
            if os.path.lexists(path) and not (is_comparable and path.read_bytes() == data):
                return False
        return True

    def example(self, name: str) -> Job:
        """Copy an example into the folder, and return its job."""
        if name not in EXAMPLES:
            raise InputError(f"there is no example '{name[:60]}'")
        _, files, flags = EXAMPLES[name]
        package = Path(__file__).parent
        source = next(each for each in (package / "example_data", package.parents[1] / "data") if each.is_dir())
        paths = self.store({file: (source / name / file).read_bytes() for file in files}, f"example-{name}")
        return Job(files=paths, flags=dict(flags))

    def with_files(self, job: Job, paths: Sequence[Path]) -> Job:
        """The job with these files. A job file among them replaces it, and a project stands for the files it lists."""
        job_files = [path for path in paths if path.suffix.lower() == ".toml"]
        if len(job_files) > 1:
            raise InputError("a job has one job file; drop one at a time")
        if job_files:
            job = self._opened(job_files[0])
        files = list(dict.fromkeys([*job.files, *(path for path in paths if path not in job_files)]))
        listed = b"".join(self._head(path) for path in files if path.suffix.lower() in _PROJECTS).lower()
        is_added = [path in job.files or not _is_listed(path, listed) for path in files]
        return replace(job, files=list(compress(files, is_added)))

    def _head(self, path: Path) -> bytes:
        self.confinement.require_readable(path)
        return read_bytes(path, limits.LARGEST_JOB_FILE)

    def _opened(self, path: Path) -> Job:
        job = job_file.read(Source(str(path), self._head(path)))
        return replace(job, name="", files=[Path(os.path.normpath(file)) for file in job.files])

    def unused_name(self, stem: str) -> str:
        """A name that Save may write a job file and its plan to."""
        names = chain([stem], (f"{stem}-{number}" for number in count(2)))
        return next(
            f"{name}.toml" for name in names if all(self._may_write(Path(name + end)) for end in (".toml", ".csv"))
        )

    def _may_write(self, path: Path) -> bool:
        return not os.path.lexists(path) or (
            path in self._saved and self._saved[path] == stamp_of(path) and not path.is_symlink()
        )

    def save(self, state: State, name: str) -> dict[str, str]:
        """Write the job file, and beside it the tables of a plan. Returns the commands that repeat the job."""
        path = Path(plain_name(name.removesuffix(".toml") + ".toml"))
        tables = [path.with_suffix(".csv")] if state.is_planning and (state.plan.points or state.plan.sights) else []
        job = state.current_job
        if not job.files and not tables:
            raise InputError("there is nothing to save yet")
        for target in (path, *tables):
            if not self._may_write(target) or target in (*state.job.files, *job.files):
                raise InputError(
                    f"{target} exists, and the workbench replaces no file but its own; choose another name"
                )
        for target in tables:
            write_text(target, state.plan.as_text())
        job = replace(job, files=[*job.files, *tables])
        files = list(map(str, job.files))
        job_file.write(path, job, {}, files)
        self._saved |= {target: stamp_of(target) for target in (path, *tables)}
        by_flags = "" if job.instruments or job.standards else command_line(state.command, files, job.flags)
        return {"file": str(path), "command": command_line(state.command, [str(path)], {}), "flags": by_flags}


def _is_listed(path: Path, projects: bytes) -> bool:
    """Whether the text of STAR*NET projects, in lower case, has this file's whole name in quotes, in any folder."""
    name = re.escape(os.fsencode(path.name.lower()))
    return bool(re.search(rb'["/\\]' + name + b'"', projects))


def stamp_of(path: Path) -> tuple[int, int] | None:
    """What changes when a file does. It is None if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns
