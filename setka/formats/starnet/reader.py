"""A STAR*NET job, from its project file or from a data file alone."""

import re
from functools import partial
from pathlib import Path

from setka._errors import InputError
from setka.fieldbook.recorder import Broken, Recorder, Unused
from setka.formats import limits
from setka.formats.intake import Intake
from setka.formats.raw.fields import strictly, text_lines
from setka.formats.registry import Source
from setka.formats.starnet.lines import LineReader
from setka.formats.starnet.modes import Modes, option_named
from setka.formats.starnet.project import Project, read_project
from setka.formats.text import read_bytes
from setka.network.kinds import IN_HEIGHT, IS_COORDINATE, IS_SIGHTED, Role

_REMARK = re.compile(r"(?:#|(?:^|\s)').*")


def read_job(source: Source, intake: Intake) -> None:
    intake.reading.files.append(source.name)
    project = read_project(source.name, text_lines(source, intake), intake.reading.length_unit)
    intake.reading.notes += project.notes
    _read([_beside(source, line, name) for line, name in project.files], project, intake)


def read_data(source: Source, intake: Intake) -> None:
    """Several data files on one command line share no options: each must say its own."""
    _read([source], Project(), intake)


def _beside(parent: Source, line: int, name: str) -> Source:
    """Jobs move between machines, so a name may have backslashes, another case, or a folder that is gone."""
    folder, wanted = Path(parent.name).parent, Path(name.replace("\\", "/").replace("\0", ""))
    try:
        for path in (folder / wanted, folder / wanted.name):
            siblings = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
            for found in (path, *(own for own in siblings if own.name.casefold() == path.name.casefold())):
                if found.is_file():
                    return Source(str(found), read_bytes(found, limits.LARGEST_RAW_FILE))
    except OSError:
        pass
    raise InputError(f"{parent.name}, line {line}: the file '{name[:200]}' is not found")


def _read(sources: list[Source], project: Project, intake: Intake) -> None:
    """The mode says how many values a line has. If nothing gives it, it is the one under which all lines read."""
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
    def __init__(self, project: Project, intake: Intake, spatial: bool) -> None:
        self._project, self._intake = project, intake
        self._modes = Modes(project, intake.reading.length_unit, spatial)
        self._lines = LineReader(self._modes, intake)
        self._books: list[Recorder] = []

    def read(self, sources: list[Source], within: tuple[Path, ...] = ()) -> None:
        for source in sources:
            book = self._intake.recorder(source, "STAR*NET")
            book.has_typed_coordinates = True
            self._books.append(book)
            chain = (*within, Path(source.name).resolve())
            book.take(text_lines(source, self._intake), strictly(partial(self._record, source, book, chain)))
            if block := self._lines.open_block:
                raise InputError(f"{book.source}: the file ends inside a {block}")

    def _record(self, source: Source, book: Recorder, chain: tuple[Path, ...], text: str) -> str:
        self._lines.book, text = book, _REMARK.sub("", text).strip()
        if not text:
            return Unused("comment")
        code, *words = text.split()
        if not self._modes.data_on and not (len(code) > 2 and ".data".startswith(code.lower())):
            return Unused("line under .DATA OFF")
        if not code.startswith("."):
            return self._lines.read(code.upper(), words)
        if book.excluded:
            return "option"
        if (option := option_named(code[1:])) == "include":
            return self._include(text[len(code) :].strip().strip('"'), source, book, chain)
        if option == "instrument" and not self._project.defaults:
            book.note("without the project file there is no library of instruments; the flags give the sigmas")
        return self._modes.change(option, words)

    def _include(self, name: str, source: Source, book: Recorder, chain: tuple[Path, ...]) -> str:
        if self._lines.open_block:
            raise Broken(f"a file cannot be included inside a {self._lines.open_block}")
        included = _beside(source, book.line, name)
        if Path(included.name).resolve() in chain:
            raise InputError(f"{book.source}: {included.name} would include itself: .INCLUDE forms a cycle")
        if len(chain) > limits.DEEPEST_INCLUDE or len(self._books) >= limits.MOST_FILES:
            limit = f"a depth of {limits.DEEPEST_INCLUDE}, or {limits.MOST_FILES:,} files"
            raise InputError(f"{book.source}: .INCLUDE is over the limit of {limit}")
        self.read([included], chain)
        return "option"

    def finish(self, name: str, spatial: bool) -> None:
        """What the job asks of the adjustment."""
        project, modes, intake = self._project, self._modes, self._intake
        self._keep_side_shots_apart()
        kinds = [row.kind for book in self._books for row in book.rows]
        if not project.dimension and not modes.said & {"2d", "3d"} and not IN_HEIGHT[kinds].all():
            intake.reading.notes.append(
                f"{name}: nothing gives the mode; its lines are read as {'3D' if spatial else '2D'}"
            )
        if not (unit := project.unit or modes.unit or intake.reading.length_unit):
            intake.reading.notes.append(f"{name}: nothing gives the unit; metres are assumed, or give --length-unit")
        intake.units_seen.add(unit or "m")
        intake.in_gon |= project.in_gon or modes.in_gon
        if IS_SIGHTED[kinds].any():
            refraction = self._lines.refraction
            intake.options |= {"curvature": True} | ({} if refraction is None else {"refraction": refraction})
            intake.true_at_any_height = True
        has_vectors = any(book.geodetic.ends for book in self._books)
        if project.dimension == "2d" and (IN_HEIGHT[kinds].any() or has_vectors):
            intake.options["only"] = "plan"
        if project.on_grid:
            intake.needs_grid = project.grid_name or "of its project"
            intake.options |= {"geoid": project.geoid}
            intake.options |= (
                {"mean_height": project.elevation}
                if not (IS_SIGHTED[kinds].any() or has_vectors) or not spatial
                else {}
            )
        elif project.elevation:
            intake.reading.notes.append(f"{name}: in a local job, project_elevation reduces no distance")
        if project.scale != 1:
            self._books[0].statements.append(f"horizontal distances multiplied by the project's {project.scale:.10g}")

    def _keep_side_shots_apart(self) -> None:
        """A side shot has no effect on the adjustment. So it is used only if nothing else places its target."""
        shots = {(book.file, line) for book, line, _ in self._lines.side_shots}
        placed = {name for book in self._books for name, own in book.positions.items() if any(any(p.held) for p in own)}
        for book in self._books:
            placed |= book.geodetic.names | {name for name, site in book.geodetic.sites.items() if any(site.held)}
            for row in (row for row in book.rows if row.role != Role.OFF and (book.file, row.line) not in shots):
                placed |= {row.start} if IS_COORDINATE[row.kind] else {row.start, row.end, row.back}
        for book, line, target in self._lines.side_shots:
            if target in placed:
                book.off.setdefault(line, "it is a side shot to a point that has a position already")
            placed.add(target)
