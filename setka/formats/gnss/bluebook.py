"""What NGS's G-file, B-file and A-file say together. Each refers to the others, so they are joined after all are read.

The G-file has sessions of vectors between serial numbers. The B-file gives those numbers their names and rough
positions. The A-file has the weighted control, and the factors on the vectors' sigmas.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from setka.fieldbook.geodetic import AS_GIVEN, Cluster, Site
from setka.fieldbook.recorder import Recorder, WholeObservation
from setka.formats.reading_state import Reading
from setka.geometry.earth import GRS80, local_frames, normals_at
from setka.geometry.reference_frames import ANY_NAD83
from setka.network.angles import wrap_signed
from setka.network.correlation import is_positive_definite
from setka.network.kinds import Kind, Role
from setka.support.arrays import Floats
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.support.wording import counted, listing


@dataclass
class Session:
    """Vectors that were processed together. Rejected ones keep their places in the covariance matrix."""

    book: Recorder
    line: int
    project: str
    announced_count: int
    label: tuple[str, str]  # the frame and the epoch
    lines: list[int] = field(default_factory=list)
    starts: list[str] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)
    vectors: list[Floats] = field(default_factory=list)
    sigmas: list[float] = field(default_factory=list)
    covariances: dict[tuple[int, int], float] = field(default_factory=dict)  # above the diagonal, in m²


class Station(NamedTuple):
    """A station of a B-file."""

    book: Recorder
    name: str
    site: Site
    geoid_height: float = np.nan


class Constraint(NamedTuple):
    """Weighted control from an A-file. A coordinate that is not constrained is NaN."""

    book: Recorder
    line: int
    serial_number: str
    latitude: float
    longitude: float
    height: float
    is_ellipsoidal: bool
    sigmas: Floats  # north, east and up, in metres


class Factors(NamedTuple):
    """An A-file's factors on the sigmas of one project's vectors."""

    book: Recorder
    line: int
    horizontal: float
    vertical: float


@dataclass
class Bluebook:
    """The contents of all the NGS files of a job."""

    sessions: list[Session] = field(default_factory=list)
    stations: dict[str, Station] = field(default_factory=dict)  # by serial number
    constraints: list[Constraint] = field(default_factory=list)
    factors: dict[str, Factors] = field(default_factory=dict)  # by project
    datum: str = ""  # as the B-file names it

    def finish(self, reading: Reading) -> None:
        """Put the stations, the control and the vectors into the field books of their files."""
        names = [station.name for station in self.stations.values()]
        if len(set(names)) < len(names):
            self._tell_namesakes_apart()
        label = reading.label_number(self._frame(), "", len(self.stations)) if self.stations else -1
        for station in self.stations.values():
            station.book.geodetic.sites[station.name] = station.site
            station.book.geodetic.label([station.site.line], label)
            if not np.isnan(station.geoid_height):
                station.book.geodetic.geoid[station.name] = (station.geoid_height, np.nan, np.nan)
        for constraint in self.constraints:
            self._add_control(constraint, label)
        for session in self.sessions:
            self._add_session(session, reading)
        self._describe_factors()

    def _frame(self) -> str:
        return ANY_NAD83 if "83" in self.datum else self.datum

    def _tell_namesakes_apart(self) -> None:
        """Two marks may have one designation. The serial number is what tells them apart."""
        seen = set()
        for serial_number, station in self.stations.items():
            if station.name in seen:
                station.book.note("an earlier station has this name, so its serial number is added", station.site.line)
                self.stations[serial_number] = station._replace(name=f"{station.name} ({serial_number})")
            seen.add(station.name)

    def _name(self, serial_number: str, book: Recorder, line: int) -> str:
        if serial_number in self.stations:
            return self.stations[serial_number].name
        if self.stations:
            book.note("the B-file has no station with this serial number, so the number is its name", line)
        return serial_number

    def _add_control(self, constraint: Constraint, label: int) -> None:
        """Add a constraint as observations of latitude, longitude and height."""
        book = constraint.book
        name = self._name(constraint.serial_number, book, constraint.line)
        height_kind = Kind.ELLIPSOIDAL_HEIGHT if constraint.is_ellipsoidal else Kind.Z
        rows = [(height_kind, constraint.height, constraint.sigmas[2])]
        if not np.isnan(constraint.latitude):
            normal = normals_at(np.array([constraint.latitude]), np.array([constraint.longitude]))
            meridian, prime_vertical = GRS80.radii(normal)[0] + np.nan_to_num(constraint.height)
            parallel = prime_vertical * np.cos(constraint.latitude)
            rows[:0] = [
                (Kind.LATITUDE, constraint.latitude, constraint.sigmas[0] / meridian),
                (Kind.LONGITUDE, constraint.longitude, constraint.sigmas[1] / parallel),
            ]
        book.geodetic.label([constraint.line], label)
        for kind, value, sigma in rows:
            if not np.isnan(value):
                control = WholeObservation(constraint.line, kind, name, "", "", value, sigma, Role.WEIGHTED)
                book.whole_observations.append(control)

    def _add_session(self, session: Session, reading: Reading) -> None:
        """Add a session's vectors as one cluster, with the A-file's factors on their sigmas."""
        book = session.book
        place = f"{book.name}, line {session.line}"
        count = len(session.lines)
        if count != session.announced_count:
            raise InputError(f"{place}: the session announces {session.announced_count} vectors, but has {count}")
        if not count:
            return
        covariance = np.diag(np.square(session.sigmas))
        for (row, column), value in session.covariances.items():
            covariance[row, column] = covariance[column, row] = value
        if missing := 3 * count * (3 * count - 1) // 2 - len(session.covariances):
            book.note(f"the session lacks {counted(missing, 'correlation')}, taken as 0", session.line)
        used = np.repeat([line not in book.off for line in session.lines], 3)
        if used.any() and not is_positive_definite(covariance[np.ix_(used, used)]):
            raise InputError(f"{place}: the session's covariance matrix is not positive definite")
        # The correlations of a rejected vector are of no use, and need not even be possible.
        covariance[~(np.outer(used, used) | np.eye(3 * count, dtype=bool))] = 0.0

        local_factors = AS_GIVEN
        if factors := self.factors.get(session.project):
            local_factors = (factors.horizontal, factors.horizontal, factors.vertical)
            if all(number in self.stations for number in (*session.starts, *session.ends)):
                covariance = self._scaled_at_midpoints(session, covariance, np.array(local_factors))
                local_factors = AS_GIVEN
        starts, ends = (
            [self._name(number, book, line) for number, line in zip(numbers, session.lines, strict=True)]
            for numbers in (session.starts, session.ends)
        )
        kinds = (Kind.ECEF_DX, Kind.ECEF_DY, Kind.ECEF_DZ)
        vectors = np.array(session.vectors)
        book.geodetic.clusters.append(Cluster(session.lines, starts, ends, kinds, vectors, covariance, local_factors))
        book.geodetic.label(session.lines, reading.label_number(*session.label, count))

    def _scaled_at_midpoints(self, session: Session, covariance: Floats, factors: Floats) -> Floats:
        """Multiply each vector's errors north, east and up by the factors, at its mean latitude and longitude."""
        starts, ends = (
            np.array([self.stations[number].site.geodetic[:2] for number in numbers])
            for numbers in (session.starts, session.ends)
        )
        middles = starts + wrap_signed(ends - starts) / 2
        frames = local_frames(normals_at(*middles.T))
        transform = block_diag(*(frames.transpose(0, 2, 1) @ (factors[:, None] * frames)))
        return np.asarray(transform @ covariance @ transform.T)

    def _describe_factors(self) -> None:
        """Say what each pair of factors was applied to, and warn of sessions that got none."""
        for project, factors in self.factors.items():
            count = sum(len(session.lines) for session in self.sessions if session.project == project)
            if count:
                factors.book.statements.append(
                    phrase(
                        "{name}: the sigmas of {vectors} are multiplied by {horizontal:g} horizontally and "
                        "{vertical:g} vertically",
                        name=factors.book.name,
                        vectors=counted(count, "vector"),
                        horizontal=factors.horizontal,
                        vertical=factors.vertical,
                    )
                )
            else:
                factors.book.note("no session of a G-file belongs to the project of these factors", factors.line)
        for session in self.sessions:
            if self.factors and session.project not in self.factors:
                projects = listing(repr(project) for project in self.factors)
                session.book.note(f"the A-file has factors only for the projects {projects}", session.line)
