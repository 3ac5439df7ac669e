"""Read a SINEX solution. Its positions become weighted control, with their full covariance."""

import re
from array import array
from collections import defaultdict
from collections.abc import Collection
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np

from setka.fieldbook.accounting import (
    Applied,
    Harmless,
    NotApplied,
    SettingWarning,
    Table,
    Unused,
    entries,
    not_applied_warning,
)
from setka.fieldbook.geodetic import Cluster, Site
from setka.fieldbook.recorder import Broken, Recorder
from setka.formats.dynadjust.records import MOST_MEMBERS, value
from setka.formats.intake import Intake
from setka.formats.raw.fields import strictly, text_lines
from setka.formats.registry import Source
from setka.network.frames import StationSolutions
from setka.network.kinds import Kind
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.support.times import decimal_year
from setka.support.wording import listing

MOST_PARAMETERS = 10_000  # their matrix is dense: 0.8 GB
POSITION_PARAMETERS = ("STAX", "STAY", "STAZ")
_VELOCITY_PARAMETERS = ("VELX", "VELY", "VELZ")
_LARGE = 200  # positions; of a file with more, only the sites that the job uses are read
_LONG_NAME = re.compile(r" Site (\S{4}) is (.+)")

BLOCKS: Table = {
    **entries("SOLUTION/ESTIMATE SOLUTION/MATRIX_ESTIMATE", Applied("the positions and their covariance")),
    "SOLUTION/EPOCHS": Applied("the period in which each solution is valid"),
    **entries(
        "FILE/REFERENCE FILE/COMMENT INPUT/HISTORY INPUT/FILES INPUT/ACKNOWLEDGEMENTS INPUT/ACKNOWLEDGMENTS SITE/ID "
        "SITE/DATA SOLUTION/STATISTICS",
        Harmless("it describes the solution"),
    ),
    **entries(
        "SITE/RECEIVER SITE/ANTENNA SITE/GPS_PHASE_CENTER SITE/GAL_PHASE_CENTER SITE/ECCENTRICITY SATELLITE/ID "
        "SATELLITE/PHASE_CENTER NUTATION/DATA PRECESSION/DATA SOURCE/ID BIAS/EPOCHS SOLUTION/APRIORI "
        "SOLUTION/MATRIX_APRIORI SOLUTION/NORMAL_EQUATION_VECTOR SOLUTION/NORMAL_EQUATION_MATRIX",
        Harmless("an input of the solution, which its estimates hold already"),
    ),
}
_VELOCITIES = NotApplied(
    "the sites' velocity", "their positions are used at the file's own epoch; give --epoch", settled_by=("epoch",)
)


class _Parameter(NamedTuple):
    """A line of SOLUTION/ESTIMATE. `number` is its index in the matrix; `value` and `sigma` are in metres."""

    line: int
    number: int
    value: float
    sigma: float
    epoch: str


def read(source: Source, intake: Intake) -> None:
    reader = _Reader(intake.recorder(source, "SINEX"))
    reader.book.read_records(text_lines(source, intake), strictly(reader.record))
    if not reader.ended:
        raise InputError(f"{reader.book.source}: the file ends without %ENDSNX; it may be cut short")
    reader.book.geodetic.finish = partial(reader.finish, intake)


class _Reader:
    """Collects the estimates and the matrix line by line.

    A site is identified by its code, point code and solution number.
    """

    def __init__(self, book: Recorder) -> None:
        self.book = book
        self.ended = False
        self._block = ""
        self._matrix_form = ""  # COVA for covariances, CORR for correlations, INFO for weights
        self._sites: dict[tuple[str, str, str], dict[str, _Parameter]] = defaultdict(dict)
        self._indices: set[int] = set()
        self._valid_from: dict[tuple[str, str, str], float] = {}  # in years
        self._velocities: dict[tuple[str, str, str], dict[str, _Parameter]] = defaultdict(dict)
        self._names: dict[str, str] = {}  # the full names of sites, from comments that Setka wrote
        self._entries = array("d")  # row, column and value in turn

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        if line[0] == "+":
            self._block, *words = line[1:].split() or [""]
            self.book.account_for(BLOCKS, "block", self._block)
            if self._block == "SOLUTION/MATRIX_ESTIMATE":
                if self._matrix_form or len(words) != 2 or words[1] not in ("COVA", "CORR", "INFO"):
                    raise Broken("a file has one matrix of estimates: L or U, and COVA, CORR or INFO")
                self._matrix_form = words[1]
        elif line[0] == "-":
            self._block = ""
        elif line.startswith("%ENDSNX"):
            self.ended = True
        elif line[0] not in "*%" and self._block == "SOLUTION/ESTIMATE":
            return self._estimate(line)
        elif line[0] not in "*%" and self._block == "SOLUTION/MATRIX_ESTIMATE":
            row = _index(line[1:6])
            column = _index(line[7:12])
            for step, text in enumerate(_numbers_from(line, 12, 3)):
                self._entries.extend((row, column + step, _number(text)))
            return "matrix line"
        elif line[0] not in "*%" and self._block == "SOLUTION/EPOCHS":
            self._valid_from[line[1:5].strip(), line[6:8].strip(), line[9:13].strip()] = _year(line[16:28])
        elif self._block == "FILE/COMMENT" and (match := _LONG_NAME.fullmatch(line.rstrip())):
            self._names[match[1]] = match[2]
        return Unused("other line")

    def _estimate(self, line: str) -> str:
        """Read a line of SOLUTION/ESTIMATE."""
        index = _index(line[1:6])
        kind = line[7:13].strip()
        site = (line[14:18].strip(), line[19:21].strip(), line[22:26].strip())
        if index in self._indices or (kind in POSITION_PARAMETERS and kind in self._sites[site]):
            raise Broken("this parameter is listed twice")
        self._indices.add(index)
        texts = [*_numbers_from(line, 46, 2), "", ""]
        if kind in _VELOCITY_PARAMETERS:
            if line[40:44].strip() != "m/y":
                raise Broken("a velocity needs the unit m/y")
            if not _VELOCITIES.is_neutral(texts[0]):
                self.book.not_applied(not_applied_warning(_VELOCITIES, ""))
            self._velocities[site][kind] = _Parameter(
                self.book.line, index, value(texts[0], "value"), value(texts[1], "sigma"), line[27:39]
            )
            return "velocity"
        if kind not in POSITION_PARAMETERS:
            return Unused("other parameter")
        if line[40:44].strip() != "m" or not site[0]:
            raise Broken("a position needs a site, and the unit m")
        self._sites[site][kind] = _Parameter(
            self.book.line, index, value(texts[0], "value"), value(texts[1], "sigma"), line[27:39]
        )
        return "coordinate"

    def finish(self, intake: Intake, used: Collection[str]) -> None:
        """Record the sites, and one correlated cluster of their positions. A site without any variance is fixed."""
        book = self.book
        self._keep_used_sites(used)
        sites = self._sites
        if not 0 < len(sites) <= MOST_MEMBERS:
            raise InputError(
                f"{book.name}: it has {len(sites):,} positions under SOLUTION/ESTIMATE; the limit is from 1 to "
                f"{MOST_MEMBERS:,}"
            )
        for (code, *_), coordinates in sites.items():
            if len(coordinates) < 3:
                line = next(iter(coordinates.values())).line
                raise InputError(f"{book.name}, line {line}: {code} lacks one of STAX, STAY and STAZ")

        parameters = [coordinates[axis] for coordinates in sites.values() for axis in POSITION_PARAMETERS]
        names = self._point_names()
        positions = np.array([parameter.value for parameter in parameters]).reshape(-1, 3)
        sigmas = np.array([parameter.sigma for parameter in parameters])
        lines = [parameter.line for parameter in parameters[::3]]
        if self._matrix_form:
            covariance = self._covariance(np.array([parameter.number for parameter in parameters]))
        else:
            covariance = np.diag(sigmas**2)
            book.note("the file has no matrix of estimates, so the positions are taken as uncorrelated", lines[0])

        is_exact = np.asarray((np.abs(np.diag(covariance)) + np.abs(sigmas)).reshape(-1, 3).sum(axis=1) == 0)
        for name, line, (x, y, z), fixed in zip(names, lines, positions.tolist(), is_exact.tolist(), strict=True):
            book.geodetic.sites[name] = Site(line, geocentric=(x, y, z), fixed=(fixed,) * 3)
        weighted = np.flatnonzero(~is_exact)
        if len(weighted):
            rows = np.repeat(~is_exact, 3)
            cluster = Cluster(
                [lines[site] for site in weighted],
                [names[site] for site in weighted],
                [],
                (Kind.ECEF_X, Kind.ECEF_Y, Kind.ECEF_Z),
                positions[weighted],
                covariance[np.ix_(rows, rows)],
            )
            book.geodetic.clusters.append(cluster)
        for parameter in parameters[::3]:
            book.geodetic.label([parameter.line], intake.reading.label_number("", _date(parameter.epoch)))
        book.geodetic.solutions = self._solutions(names, parameters)
        book.statements.append(
            phrase(
                "{name}: its positions are control as they stand, with the solution's own constraints", name=book.name
            )
        )

    def _keep_used_sites(self, used: Collection[str]) -> None:
        """Drop the sites of a large file that the job does not use. A job that names none of them gets them all."""
        kept = {site: axes for site, axes in self._sites.items() if self._names.get(site[0], site[0]) in used}
        if len(self._sites) > _LARGE and kept:
            self.book.statements.append(
                phrase(
                    "{name}: of its {count:,} positions, the {count_2:,} that the job uses are read",
                    name=self.book.name,
                    count=len(self._sites),
                    count_2=len(kept),
                )
            )
            self._sites = kept

    def _solutions(self, names: list[str], positions: list[_Parameter]) -> StationSolutions | None:
        """What it takes to move the positions to another epoch, or None if they are the same at every epoch."""
        sites = list(self._sites)
        has_velocity = np.array([len(self._velocities.get(site, ())) == 3 for site in sites])
        if not has_velocity.any() and len({site[0] for site in sites}) == len(sites):
            return None
        moving = [site for site, moves in zip(sites, has_velocity, strict=True) if moves]
        parameters = [*positions, *(self._velocities[site][axis] for site in moving for axis in _VELOCITY_PARAMETERS)]
        places = np.flatnonzero(np.repeat([*[True] * len(sites), *has_velocity], 3))
        values = np.zeros(6 * len(sites))
        values[places] = [parameter.value for parameter in parameters]
        covariance = np.zeros((len(values),) * 2)
        if self._matrix_form:
            covariance[np.ix_(places, places)] = self._covariance(
                np.array([parameter.number for parameter in parameters])
            )
        else:
            covariance[places, places] = [parameter.sigma**2 for parameter in parameters]
        return StationSolutions(
            self.book.name,
            names,
            [self._names.get(site[0], site[0]) for site in sites],
            np.array([self._valid_from.get(site, np.nan) for site in sites]),
            np.where(has_velocity, [_year(parameter.epoch) for parameter in positions[::3]], np.nan),
            values[: 3 * len(sites)].reshape(-1, 3),
            values[3 * len(sites) :].reshape(-1, 3),
            covariance,
        )

    def _point_names(self) -> list[str]:
        """A point's name for each site.

        A site's last solution takes the plain name, and earlier ones become other points.
        """
        last = {site[0]: site for site in self._sites}
        names = [self._names.get(site[0], site[0]) if last[site[0]] == site else " ".join(site) for site in self._sites]
        if earlier := [" ".join(site) for site in self._sites if last[site[0]] != site]:
            text = f"a site's last solution takes its name; the earlier are points of their own: {listing(earlier, 5)}"
            self.book.not_applied(
                SettingWarning(
                    "the choice among a site's solutions", f"{text}. --epoch chooses by date", settled_by=("epoch",)
                )
            )
        return names

    def _covariance(self, wanted: Indices) -> Floats:
        """The covariance matrix of the parameters with these indices, in m²."""
        row, column, entries = np.reshape(self._entries, (-1, 3)).T
        # A weight matrix must be inverted whole. Of the other forms, the wanted rows and columns are enough.
        known = np.array(sorted(self._indices)) if self._matrix_form == "INFO" else np.sort(wanted)
        if len(known) > MOST_PARAMETERS:
            raise InputError(
                f"{self.book.name}: a matrix to invert is over the limit of {MOST_PARAMETERS:,} parameters"
            )
        if len(unknown_indices := np.setdiff1d(np.append(row, column), list(self._indices))):
            raise InputError(
                f"{self.book.name}: the matrix has the index {unknown_indices[0]:.0f}, which is no parameter's"
            )
        kept = np.isin(row, known) & np.isin(column, known)
        matrix = np.zeros((len(known),) * 2)
        i = np.searchsorted(known, row[kept])
        j = np.searchsorted(known, column[kept])
        matrix[i, j] = matrix[j, i] = entries[kept]
        if self._matrix_form == "CORR":
            sigmas = np.diag(matrix).copy()
            np.fill_diagonal(matrix, 1.0)
            matrix *= np.outer(sigmas, sigmas)
        elif self._matrix_form == "INFO":
            try:
                np.linalg.cholesky(matrix)
            except np.linalg.LinAlgError:
                raise InputError(f"{self.book.name}: its INFO matrix is singular, so it gives no covariance") from None
            matrix[:] = np.linalg.inv(matrix)
        place = np.searchsorted(known, wanted)
        return np.asarray(matrix[np.ix_(place, place)])


def _numbers_from(line: str, column: int, most: int) -> list[str]:
    """The numbers after a column, as texts.

    Writers overrun the standard's columns, so the line is split at spaces, and before a sign that follows a digit.
    """
    texts = re.sub(r"(?<=[0-9])(?=[+-][0-9.])", " ", line[column:]).split()
    if len(texts) > most:
        raise Broken(f"it has more than {most} numbers after column {column}")
    return texts


def _index(text: str) -> int:
    if not re.fullmatch(r" *[0-9]+ *", text):
        raise Broken(f"'{text.strip()}' is not the index of a parameter")
    return int(text)


def _number(text: str) -> float:
    """An entry of the matrix. It has its own limit, since weights can be far larger than any length."""
    try:
        if abs(entry := float(text.replace("D", "E"))) < 1e100:
            return entry
    except ValueError:
        pass
    raise Broken(f"'{text.strip()}' is not a number")


def _date(epoch: str) -> str:
    """A SINEX epoch in DynAdjust's spelling, dd.mm.yyyy, or '' if it is no date."""
    try:
        return datetime.strptime(epoch[:6], "%y:%j").strftime("%d.%m.%Y")
    except ValueError:
        return ""


def _year(epoch: str) -> float:
    """A SINEX epoch, such as 15:001:43200, as a decimal year. It is NaN if it is no date."""
    try:
        return decimal_year(datetime.strptime(epoch[:6], "%y:%j") + timedelta(seconds=int(epoch[7:12])))
    except ValueError:
        return np.nan
