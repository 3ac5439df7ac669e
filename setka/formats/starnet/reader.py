"""Read a STAR*NET job, from its project file or from a data file alone."""

import math
import re
from functools import partial
from pathlib import Path

from setka.fieldbook.accounting import Lost, Unused
from setka.fieldbook.recorder import Broken, Recorder
from setka.formats import limits
from setka.formats.intake import Intake
from setka.formats.raw.fields import strictly, text_lines
from setka.formats.registry import Source
from setka.formats.starnet.lines import LineReader, fixed_bearing
from setka.formats.starnet.modes import JobWide, Modes, option_named
from setka.formats.starnet.project import Project, read_project
from setka.formats.starnet.project_keys import ONLY_WITH_VECTORS
from setka.formats.text import read_bytes
from setka.network.kinds import IS_COORDINATE, IS_SIGHTED, NEEDS_HEIGHT, Role
from setka.support.errors import InputError
from setka.support.phrases import phrase

_REMARK = re.compile(r"(?:#|(?:^|\s)').*")
_DESCRIPTION = re.compile(r"\s'(.*)")


def read_job(source: Source, intake: Intake) -> None:
    """Read a project file and the data files that it lists."""
    intake.reading.files.append(source.name)
    project = read_project(source.name, text_lines(source, intake), intake.reading.length_unit)
    intake.reading.notes += project.notes
    intake.reading.losses += project.switched_off
    _read([_find_listed_file(source, line, name) for line, name in project.files], project, intake)


def read_data(source: Source, intake: Intake) -> None:
    """Read a data file without a project. Several of them on one command line share no options."""
    _read([source], Project(), intake)


def _find_listed_file(parent: Source, line: int, name: str) -> Source:
    """Load a file that `parent` names on this line.

    Jobs move between machines, so the name may have backslashes, another case, or a folder that no longer exists.
    """
    folder = Path(parent.name).parent
    wanted = Path(name.replace("\\", "/").replace("\0", ""))
    try:
        for path in (folder / wanted, folder / wanted.name):
            siblings = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
            for candidate in (
                path,
                *(sibling for sibling in siblings if sibling.name.casefold() == path.name.casefold()),
            ):
                if candidate.is_file():
                    return Source(str(candidate), read_bytes(candidate, limits.LARGEST_RAW_FILE))
    except OSError:
        pass
    raise InputError(f"{parent.name}, line {line}: the file '{name[:200]}' is not found")


def _read(sources: list[Source], project: Project, intake: Intake) -> None:
    """Read the data files.

    The mode, 2D or 3D, decides how many values a line has. If no project gives it, both are tried.
    """
    spatial = project.dimension != "2d"
    if not project.dimension:
        failures = []
        for spatial in (False, True):
            try:
                _Job(project, intake.blank(), spatial).read(sources)
                break
            except InputError as failure:
                failures.append(failure)
        else:
            raise min(failures, key=lambda failure: len(failure.problems))
    job = _Job(project, intake, spatial)
    job.read(sources)
    job.finish(sources[0].name, spatial)


class _Job:
    """Reads the data files of one job, with the files that they include."""

    def __init__(self, project: Project, intake: Intake, spatial: bool) -> None:
        self._project = project
        self._intake = intake
        self._job_wide = JobWide()
        self._project_modes = Modes(project, intake.reading.length_unit, spatial, self._job_wide)
        self._lines = LineReader(self._project_modes, intake)
        self._books: list[Recorder] = []
        self._data_lines = 0

    def read(self, sources: list[Source]) -> None:
        for source in sources:
            self._lines.modes = self._project_modes.copied()
            self._read_file(source, ())

    def _read_file(self, source: Source, within: tuple[Path, ...]) -> None:
        book = self._intake.recorder(source, "STAR*NET")
        book.has_typed_coordinates = True
        self._books.append(book)
        chain = (*within, Path(source.name).resolve())
        book.read_records(text_lines(source, self._intake), strictly(partial(self._record, source, book, chain)))
        if block := self._lines.open_block:
            raise InputError(f"{book.source}: the file ends inside a {block}")

    def _record(self, source: Source, book: Recorder, chain: tuple[Path, ...], text: str) -> str:
        """Read one line. `chain` has the paths of its file and of the files that include it."""
        self._lines.book = book
        description = _DESCRIPTION.search(text.partition("#")[0])
        text = _REMARK.sub("", text).strip()
        modes = self._lines.modes
        if not text:
            return Unused("comment")
        code, *words = text.split()
        if modes.has_ended:
            return Lost("line after .END")
        if not modes.data_on and not (len(code) > 2 and ".data".startswith(code.lower())):
            return Lost("line under .DATA OFF")
        if not code.startswith("."):
            self._data_lines += 1
            return self._lines.read(code.upper(), words, description[1] if description else "")
        if book.excluded:
            return "option"
        if (option := option_named(code[1:])) == "include":
            return self._include(text[len(code) :].strip().strip('"'), source, book, chain)
        if option == "instrument" and not self._project.defaults:
            book.note("without the project file there is no library of instruments; the flags give the sigmas")
        return modes.change(option, words, book)

    def _include(self, name: str, source: Source, book: Recorder, chain: tuple[Path, ...]) -> str:
        """Read an included file under the current options."""
        if self._lines.open_block:
            raise Broken(f"a file cannot be included inside a {self._lines.open_block}")
        included = _find_listed_file(source, book.line, name)
        if Path(included.name).resolve() in chain:
            raise InputError(f"{book.source}: {included.name} would include itself: .INCLUDE forms a cycle")
        if len(chain) > limits.DEEPEST_INCLUDE or len(self._books) >= limits.MOST_FILES:
            limit = f"a depth of {limits.DEEPEST_INCLUDE}, or {limits.MOST_FILES:,} files"
            raise InputError(f"{book.source}: .INCLUDE is over the limit of {limit}")
        outer_modes = self._lines.modes
        lines_before = self._data_lines
        self._lines.modes = inner_modes = outer_modes.copied()
        self._read_file(included, chain)
        inner_modes.has_ended = False
        # A file of options alone has no other purpose than to set them for the file that includes it.
        if self._data_lines > lines_before:
            self._lines.modes = outer_modes
            if inner_modes.differs_from(outer_modes):
                book.note("the options that the included file sets end with it; repeat them here if they are to hold")
        return "option"

    def finish(self, name: str, spatial: bool) -> None:
        """Pass the job's units and options to the adjustment, with warnings about what had to be assumed."""
        project = self._project
        job_wide = self._job_wide
        intake = self._intake
        notes = intake.reading.notes
        self._settle_doubtful_names()
        self._keep_side_shots_apart()
        observations = [observation for book in self._books for observation in book.whole_observations]
        kinds = [observation.kind for observation in observations]
        has_sights = IS_SIGHTED[kinds].any()  # slope distances or zenith angles
        has_vectors = any(book.geodetic.ends for book in self._books)

        if not project.dimension and not job_wide.said & {"2d", "3d"} and not NEEDS_HEIGHT[kinds].all():
            notes.append(f"{name}: nothing gives the mode; its lines are read as {'3D' if spatial else '2D'}")
        unit = project.unit or job_wide.unit or intake.reading.length_unit
        if not unit:
            notes.append(f"{name}: nothing gives the unit; metres are assumed, or give --length-unit")
        intake.units_seen.add(unit or "m")
        intake.in_gon |= project.in_gon or job_wide.has_gon
        intake.has_planned_lines |= any(math.isnan(observation.value) for observation in observations)
        intake.reading.unapplied += [
            setting for key, setting in project.unapplied.items() if has_vectors or key not in ONLY_WITH_VECTORS
        ]

        if has_sights:
            intake.options["curvature"] = True
            if self._lines.refraction is not None:
                intake.options["refraction"] = self._lines.refraction
            intake.true_at_any_height = True
        if project.dimension == "2d" and (NEEDS_HEIGHT[kinds].any() or has_vectors):
            intake.options["only"] = "plan"
        if project.on_grid:
            intake.needs_grid = project.grid_name or "of its project"
            intake.options["geoid"] = project.geoid
            if not spatial or not (has_sights or has_vectors):
                intake.options["mean_height"] = project.elevation
        elif project.elevation:
            notes.append(f"{name}: in a local job, project_elevation reduces no distance")
        self._state_factors(has_vectors)

    def _state_factors(self, has_vectors: bool) -> None:
        """Say in the report which of the project's factors were applied."""
        project = self._project
        statements = self._books[0].statements
        statements += project.statements
        if project.scale != 1:
            unless = ", except where .SCALE gives another factor" if "scale" in self._job_wide.said else ""
            statements.append(
                phrase(
                    "horizontal distances multiplied by the project's {scale:.10g}{unless}",
                    scale=project.scale,
                    unless=unless,
                )
            )
        if has_vectors and project.gps_factors != (1.0, 1.0):
            horizontal, vertical = project.gps_factors
            statements.append(
                phrase(
                    "gps_factor multiplies the vectors' sigmas by {horizontal:g}, and {vertical:g} in height",
                    horizontal=horizontal,
                    vertical=vertical,
                )
            )

    def _settle_doubtful_names(self) -> None:
        """A word such as 112.5 on a TB or TE line is a point's name if any other line has it, and else a bearing."""
        doubtful = self._lines.doubtful_names
        lines = {(doubt.book.file, doubt.line, doubt.name) for doubt in doubtful}
        names: set[str] = set()
        for book in self._books if doubtful else ():
            names |= {*book.positions, *book.geodetic.sites, *book.geodetic.names}
            for observation in book.whole_observations:
                names |= {
                    name
                    for name in (observation.start, observation.end, observation.back)
                    if (book.file, observation.line, name) not in lines
                }
        for book, line, station, name, bearing in doubtful:
            if name not in names:
                azimuth = fixed_bearing(line, station, bearing)
                _rename(book, line, name, azimuth.end)
                book.whole_observations.insert(
                    next((i for i, observation in enumerate(book.whole_observations) if observation.line == line), 0),
                    azimuth,
                )
                book.note(f"no point is called {name}, so it is read as a fixed bearing; write B={name}", line)

    def _keep_side_shots_apart(self) -> None:
        """Rename a side shot's target if that point has a position already.

        In STAR*NET a side shot has no effect on the adjustment.
        """
        shots = {(book.file, line) for book, line, _ in self._lines.side_shots}
        placed: set[str] = set()
        for book in self._books:
            for name, positions in book.positions.items():
                if any(any(position.held) for position in positions):
                    placed.add(name)
            placed |= book.geodetic.names | {name for name, site in book.geodetic.sites.items() if any(site.fixed)}
            for row in book.whole_observations:
                if row.role != Role.OFF and (book.file, row.line) not in shots:
                    placed |= {row.start} if IS_COORDINATE[row.kind] else {row.start, row.end, row.back}
        new_names: dict[tuple[int, int], str] = {}
        for book, line, target in self._lines.side_shots:
            if line in book.off:
                continue
            name = target
            if name in placed:
                name = f"{target} ({Path(book.name).name}:{line})"
                while name in placed:  # the same file is included twice
                    name += "'"
                new_names[book.file, line] = name
                book.note("the side shot's target has a position already, so this one is named after its line", line)
            placed.add(name)
        for book in self._books if new_names else ():
            book.whole_observations[:] = [
                row._replace(end=new_names.get((book.file, row.line), row.end)) for row in book.whole_observations
            ]


def _rename(book: Recorder, line: int, old: str, new: str) -> None:
    """Rename a target or a backsight on one line."""
    for number, row in enumerate(book.whole_observations):
        if row.line == line:
            end, back = (new if name == old else name for name in (row.end, row.back))
            book.whole_observations[number] = row._replace(end=end, back=back)
