"""SINEX: a solution's positions as weighted control, and a result as a solution, each with its full covariance."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import vstack

from setka._version import __version__
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.fieldbook.accounting import Applied, Harmless, NotApplied, Table, Unused, entries, not_applied_warning
from setka.fieldbook.geodetic import Cluster, Site
from setka.fieldbook.recorder import Broken, Recorder
from setka.formats.dynadjust.records import MOST_MEMBERS, value
from setka.formats.intake import Intake
from setka.formats.output import write_text
from setka.formats.raw.fields import strictly, text_lines
from setka.formats.registry import Source
from setka.geometry.earth import local_frames, normals_at
from setka.network.kinds import Kind
from setka.support.arrays import Floats, Indices, safe_sqrt
from setka.support.errors import InputError
from setka.support.wording import listing
from setka.units import arcsec

MOST_PARAMETERS = 10_000  # their matrix is dense: 0.8 GB
_POSITION = ("STAX", "STAY", "STAZ")
_LONG_NAME = re.compile(r" Site (\S{4}) is (.+)")

BLOCKS: Table = {
    **entries("SOLUTION/ESTIMATE SOLUTION/MATRIX_ESTIMATE", Applied("the positions and their covariance")),
    **entries(
        "FILE/REFERENCE FILE/COMMENT INPUT/HISTORY INPUT/FILES INPUT/ACKNOWLEDGEMENTS INPUT/ACKNOWLEDGMENTS SITE/ID "
        "SITE/DATA SOLUTION/EPOCHS SOLUTION/STATISTICS",
        Harmless("it describes the solution"),
    ),
    **entries(
        "SITE/RECEIVER SITE/ANTENNA SITE/GPS_PHASE_CENTER SITE/GAL_PHASE_CENTER SITE/ECCENTRICITY SATELLITE/ID "
        "SATELLITE/PHASE_CENTER NUTATION/DATA PRECESSION/DATA SOURCE/ID BIAS/EPOCHS SOLUTION/APRIORI "
        "SOLUTION/MATRIX_APRIORI SOLUTION/NORMAL_EQUATION_VECTOR SOLUTION/NORMAL_EQUATION_MATRIX",
        Harmless("an input of the solution, which its estimates hold already"),
    ),
}
_VELOCITIES = NotApplied("the sites' velocity", "their positions are used at the file's own epoch")


class _Parameter(NamedTuple):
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
    reader.finish(intake)


class _Reader:
    def __init__(self, book: Recorder) -> None:
        self.book = book
        self.ended = False
        self._block = ""
        self._form = ""
        self._sites: dict[tuple[str, str, str], dict[str, _Parameter]] = defaultdict(dict)
        self._indices: set[int] = set()
        self._names: dict[str, str] = {}
        self._entries: list[float] = []  # row, column and value in turn

    def record(self, line: str) -> str:
        if line[0] == "+":
            self._block, *words = line[1:].split() or [""]
            self.book.account_for(BLOCKS, "block", self._block)
            if self._block == "SOLUTION/MATRIX_ESTIMATE":
                if self._form or len(words) != 2 or words[1] not in ("COVA", "CORR", "INFO"):
                    raise Broken("a file has one matrix of estimates: L or U, and COVA, CORR or INFO")
                self._form = words[1]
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
                self._entries += row, column + step, _number(text)
            return "matrix line"
        elif self._block == "FILE/COMMENT" and (match := _LONG_NAME.fullmatch(line.rstrip())):
            self._names[match[1]] = match[2]
        return Unused("other line")

    def _estimate(self, line: str) -> str:
        index = _index(line[1:6])
        kind = line[7:13].strip()
        site = (line[14:18].strip(), line[19:21].strip(), line[22:26].strip())
        if index in self._indices or (kind in _POSITION and kind in self._sites[site]):
            raise Broken("this parameter is listed twice")
        self._indices.add(index)
        texts = [*_numbers_from(line, 46, 2), "", ""]
        if kind not in _POSITION:
            if kind.startswith("VEL") and not _VELOCITIES.is_neutral(texts[0]):
                self.book.not_applied(not_applied_warning(_VELOCITIES, ""))
            return Unused("velocity" if kind.startswith("VEL") else "other parameter")
        if line[40:44].strip() != "m" or not site[0]:
            raise Broken("a position needs a site, and the unit m")
        self._sites[site][kind] = _Parameter(
            self.book.line, index, value(texts[0], "value"), value(texts[1], "sigma"), line[27:39]
        )
        return "coordinate"

    def finish(self, intake: Intake) -> None:
        book = self.book
        sites = self._sites
        if not 0 < len(sites) <= MOST_MEMBERS:
            raise InputError(
                f"{book.name}: it has {len(sites):,} positions under SOLUTION/ESTIMATE; the limit is from 1 to "
                f"{MOST_MEMBERS:,}"
            )
        for (code, *_), own in sites.items():
            if len(own) < 3:
                raise InputError(
                    f"{book.name}, line {next(iter(own.values())).line}: {code} lacks one of STAX, STAY and STAZ"
                )
        parameters = [own[axis] for own in sites.values() for axis in _POSITION]
        lines, indices, values, sigmas, epochs = map(np.array, zip(*parameters, strict=True))
        names = self._point_names()
        values = values.reshape(-1, 3)
        lines = lines[::3].tolist()
        covariance = self._covariance(indices) if self._form else np.diag(sigmas**2)
        if not self._form:
            book.note("the file has no matrix of estimates, so the positions are taken as uncorrelated", lines[0])
        exact = np.asarray((np.abs(np.diag(covariance)) + np.abs(sigmas)).reshape(-1, 3).sum(axis=1) == 0)
        for name, line, (x, y, z), held in zip(names, lines, values.tolist(), exact.tolist(), strict=True):
            book.geodetic.sites[name] = Site(line, geocentric=(x, y, z), fixed=(held,) * 3)
        if len(kept := np.flatnonzero(~exact)):
            rows = np.repeat(~exact, 3)
            kinds = (Kind.ECEF_X, Kind.ECEF_Y, Kind.ECEF_Z)
            members = [lines[own] for own in kept], [names[own] for own in kept], list[str]()
            book.geodetic.clusters.append(Cluster(*members, kinds, values[kept], covariance[np.ix_(rows, rows)]))
        intake.reading.frames.update(("", _date(epoch)) for epoch in epochs[::3].tolist())
        book.statements.append(
            f"{book.name}: its positions are control as they stand, with the solution's own constraints"
        )

    def _point_names(self) -> list[str]:
        """A site's last solution has its plain name. The others are other positions."""
        last = {site[0]: site for site in self._sites}
        names = [self._names.get(site[0], site[0]) if last[site[0]] == site else " ".join(site) for site in self._sites]
        if earlier := [" ".join(site) for site in self._sites if last[site[0]] != site]:
            self.book.note(
                f"a site's last solution takes its name; the earlier are points of their own: {listing(earlier, 5)}"
            )
        return names

    def _covariance(self, wanted: Indices) -> Floats:
        row, column, entries = np.reshape(self._entries, (-1, 3)).T
        known = np.array(sorted(self._indices)) if self._form == "INFO" else np.sort(wanted)
        if len(known) > MOST_PARAMETERS:
            raise InputError(
                f"{self.book.name}: a matrix to invert is over the limit of {MOST_PARAMETERS:,} parameters"
            )
        if len(strange := np.setdiff1d(np.append(row, column), list(self._indices))):
            raise InputError(f"{self.book.name}: the matrix has the index {strange[0]:.0f}, which is no parameter's")
        kept = np.isin(row, known) & np.isin(column, known)
        matrix = np.zeros((len(known),) * 2)
        i = np.searchsorted(known, row[kept])
        j = np.searchsorted(known, column[kept])
        matrix[i, j] = matrix[j, i] = entries[kept]
        if self._form == "CORR":
            sigmas = np.diag(matrix).copy()
            np.fill_diagonal(matrix, 1.0)
            matrix *= np.outer(sigmas, sigmas)
        elif self._form == "INFO":
            try:
                np.linalg.cholesky(matrix)
            except np.linalg.LinAlgError:
                raise InputError(f"{self.book.name}: its INFO matrix is singular, so it gives no covariance") from None
            matrix[:] = np.linalg.inv(matrix)
        place = np.searchsorted(known, wanted)
        return np.asarray(matrix[np.ix_(place, place)])


def _numbers_from(line: str, column: int, most: int) -> list[str]:
    """Writers overrun the standard's columns, so numbers are parted at spaces, and at a sign after an exponent."""
    texts = re.sub(r"(?<=[0-9])(?=[+-][0-9.])", " ", line[column:]).split()
    if len(texts) > most:
        raise Broken(f"it has more than {most} numbers after column {column}")
    return texts


def _index(text: str) -> int:
    if not re.fullmatch(r" *[0-9]+ *", text):
        raise Broken(f"'{text.strip()}' is not the index of a parameter")
    return int(text)


def _number(text: str) -> float:
    """Weights can be far larger than any length."""
    try:
        if abs(found := float(text.replace("D", "E"))) < 1e100:
            return found
    except ValueError:
        pass
    raise Broken(f"'{text.strip()}' is not a number")


def _date(epoch: str) -> str:
    """As DynAdjust writes one."""
    try:
        return datetime.strptime(epoch[:6], "%y:%j").strftime("%d.%m.%Y")
    except ValueError:
        return ""


def write_sinex(result: Result, path: Path) -> None:
    points = result.points
    adjusted = adjusted_network(result)
    chosen = np.flatnonzero(~np.isnan(points.geocentric[:, 0] + points.sigmas.sum(axis=1)))
    if not len(chosen) or result.planned:
        raise InputError(f"{path}: SINEX needs points that were adjusted in all three coordinates on the ellipsoid")
    if len(chosen) > MOST_MEMBERS:
        raise InputError(f"{path}: {len(chosen):,} points are over the limit of {MOST_MEMBERS:,} for a full covariance")
    precision = precision_of(result)
    count = len(chosen)
    local = precision.covariance(vstack([precision.coordinates(chosen, axis) for axis in range(3)], format="csr"))
    frames = local_frames(normals_at(*points.geodetic[chosen, :2].T))
    covariance = np.einsum("pai,apbq,qbj->piqj", frames, local.reshape(3, count, 3, count), frames, optimize=True)
    epoch = adjusted.tables.settings.epoch
    write_text(path, (line + "\n" for line in _lines(result, chosen, covariance.reshape(3 * count, -1), epoch)))


def _codes(names: list[str]) -> list[str]:
    """A name that is no site code gets a number, and a comment says which."""
    fitting = {name for name in names if re.fullmatch(r"[!-~]{1,4}", name)}
    spare = (code for number in range(1, 10_000) if (code := f"{number:04}") not in fitting)
    return [name if name in fitting else next(spare) for name in names]


def _lines(result: Result, chosen: Indices, covariance: Floats, epoch: str) -> Iterator[str]:
    names = result.points.ids[chosen].tolist()
    now = datetime.now(UTC)
    made = f"{now:%y:%j}:{now.hour * 3600 + now.minute * 60 + now.second:05}"
    codes = _codes(names)
    sigmas = safe_sqrt(np.diag(covariance))
    try:
        epoch = f"{datetime.strptime(epoch, '%d.%m.%Y'):%y:%j}:00000"
    except ValueError:
        epoch = "00:000:00000"

    def block(title: str, lines: Iterator[str] | list[str]) -> Iterator[str]:
        yield f"+{title}"
        yield from lines
        yield f"-{title}"

    yield f"%=SNX 2.02 --- {made} --- {epoch} {epoch} C {len(sigmas):05} 1 S"
    yield from block("FILE/REFERENCE", [f" {'SOFTWARE':<18} Setka {__version__}"])
    renamed = [
        f" Site {code} is {' '.join(name.split())}" for code, name in zip(codes, names, strict=True) if code != name
    ]
    yield from block("FILE/COMMENT", renamed) if renamed else ()
    places = zip(codes, names, result.points.geodetic[chosen].tolist(), strict=True)
    yield from block(
        "SITE/ID",
        [
            (
                f" {code:<4}  A --------- C {re.sub('[^ -~]', '?', name):<22.22} {_dms(east % (2 * np.pi))} "
                f"{_dms(north)} {up:7.1f}"
            )
            for code, name, (north, east, up) in places
        ],
    )
    yield from block("SOLUTION/EPOCHS", [f" {code:<4}  A    1 C {epoch} {epoch} {epoch}" for code in codes])
    figures = {"NUMBER OF DEGREES OF FREEDOM": result.dof, "VARIANCE FACTOR": precision_of(result).variance_factor}
    yield from block("SOLUTION/STATISTICS", [f" {name:<30} {figure:22.15g}" for name, figure in figures.items()])
    yield from block(
        "SOLUTION/ESTIMATE",
        (
            (
                f" {i + 1:5} {_POSITION[i % 3]:<6} {codes[i // 3]:<4}  A    1 {epoch} m    {int(sigmas[i] > 0)} "
                f"{own:21.14E} {sigmas[i]:11.5E}"
            )
            for i, own in enumerate(result.points.geocentric[chosen].ravel().tolist())
        ),
    )
    yield from block(
        "SOLUTION/MATRIX_ESTIMATE L COVA",
        (
            f" {i + 1:5} {j + 1:5}" + "".join(f" {own:21.14E}" for own in row[j : min(j + 3, i + 1)])
            for i, row in enumerate(map(np.ndarray.tolist, covariance))
            for j in range(0, i + 1, 3)
        ),
    )
    yield "%ENDSNX"


def _dms(angle: float) -> str:
    minutes, tenths = divmod(round(abs(angle) / arcsec * 10), 600)
    return f"{'-' * (angle < 0) + str(minutes // 60):>3} {minutes % 60:2} {tenths / 10:4.1f}"
