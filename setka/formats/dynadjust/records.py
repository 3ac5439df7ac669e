"""What DynAdjust's records mean, however they are written. Its files have no refraction, and are on GRS80."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from setka.fieldbook.accounting import Unused
from setka.fieldbook.geodetic import AS_GIVEN, IN_LOWER_TRIANGLE, Cluster, Site, Triple
from setka.fieldbook.recorder import Broken, Recorder, WholeObservation
from setka.formats.intake import Intake
from setka.formats.raw.fields import angle, number
from setka.formats.tables.vocabulary import PACKED
from setka.network.angles import wrap_positive
from setka.network.correlation import LARGEST_GROUP
from setka.network.kinds import ANGULAR, IS_BEARING, IS_SIGHTED, POINT_COUNT, Kind, Role
from setka.support.arrays import Floats
from setka.units import arcsec

KINDS = {
    **{"A": Kind.ANGLE, "D": Kind.DIRECTION, "B": Kind.AZIMUTH, "K": Kind.ASTRONOMIC_AZIMUTH, "V": Kind.ZENITH},
    **{"Z": Kind.ZENITH, "S": Kind.SLOPE, "C": Kind.CHORD, "E": Kind.ARC, "M": Kind.SEA_LEVEL_ARC, "L": Kind.DH},
    **{"H": Kind.Z, "R": Kind.ELLIPSOIDAL_HEIGHT, "P": Kind.LATITUDE, "Q": Kind.LONGITUDE},
    **{"I": Kind.ASTRONOMIC_LATITUDE, "J": Kind.ASTRONOMIC_LONGITUDE},
}
MOST_MEMBERS = LARGEST_GROUP // 3
_POSITIONS = {
    "XYZ": (Kind.ECEF_X, Kind.ECEF_Y, Kind.ECEF_Z),
    "LLH": (Kind.LATITUDE, Kind.LONGITUDE, Kind.Z),
    "LLh": (Kind.LATITUDE, Kind.LONGITUDE, Kind.ELLIPSOIDAL_HEIGHT),
}
_ZONE = re.compile(r"([NS]?) ?([0-9]{1,2})")


def value(text: str, what: str, packed: bool = False) -> float:
    found = angle(text, PACKED) if packed else number(text)
    if math.isnan(found):
        raise Broken(f"its {what} is missing")
    return found


def member_count(text: str, most: int = MOST_MEMBERS) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text.strip()) or int(text) > most:
        raise Broken(f"its count '{text.strip()[:20]}' is not a whole number up to the limit of {most:,}")
    return int(text)


@lru_cache(maxsize=120)
def _utm(zone: int, north: bool) -> Any:
    from pyproj import Proj

    return Proj(proj="utm", zone=zone, ellps="GRS80", south=not north)


class Records:
    def __init__(self, book: Recorder, intake: Intake) -> None:
        self.book = book
        self._intake = intake
        self._sets = 0
        self.frame, self.epoch = "", ""  # of the file

    def station(self, name: str, holds: str, kind: str, coordinates: Sequence[str], zone: str) -> str:
        book = self.book
        held = [letter == "C" for letter in holds]
        if not name or len(holds) != 3 or holds.strip("CF"):
            raise Broken(f"its constraints '{holds[:8]}' are not three letters C or F" if name else "it has no name")
        if kind not in (*_POSITIONS, "UTM"):
            raise Broken(f"its type '{kind[:8]}' is none of LLH, LLh, UTM and XYZ")
        a, b, c = map(value, coordinates, ["coordinate"] * 3, (kind[0] == "L", kind[0] == "L", False))
        if kind == "XYZ":
            site = Site(book.line, geocentric=(a, b, c), fixed=(all(held),) * 3)
            if any(held) and not all(held):  # a hold along a geocentric axis is an exact row
                exact = (
                    WholeObservation(book.line, Kind.ECEF_X + i, name, "", "", (a, b, c)[i], role=Role.FIXED)
                    for i in range(3)
                )
                book.whole_observations += [row for row, is_held in zip(exact, held, strict=True) if is_held]
        elif kind == "LLh":
            book.note(
                "an LLh station is read as documented; DynAdjust may add its geoid height again, and swap its holds"
            )
            site = Site(book.line, (a, b, c), fixed=tuple(held))
        elif kind == "LLH":
            site = Site(book.line, (a, b, math.nan), z=c, fixed=tuple(held))
        else:
            site = Site(book.line, self._from_utm(a, b, zone), z=c, fixed=(held[1], held[0], held[2]))
        if (first := book.geodetic.sites.get(name)) and not book.excluded:
            if (any(held) or any(first.fixed)) and repr(first[1:]) != repr(site[1:]):
                raise Broken(f"station {name} is listed twice, and is held; the first time is line {first.line}")
            book.note("a station that is listed twice keeps its first position")
            return Unused("station listed again")
        if not book.excluded:
            book.geodetic.sites[name] = site
        self._intake.reading.frames[self.frame, self.epoch] += 1
        return "station"

    def _from_utm(self, east: float, north: float, zone: str) -> Triple:
        if not (match := _ZONE.fullmatch(zone.strip().upper())) or not 1 <= int(match[2]) <= 60:
            raise Broken(f"its zone '{zone.strip()[:8]}' is not like 55, S55 or N33")
        if match[1] == "N":
            self.book.note("the zone is northern, as its letter says; DynAdjust would take it for southern")
        longitude, latitude = _utm(int(match[2]), match[1] == "N")(east, north, inverse=True)
        if not abs(east - 5e5) < 3e6 or not 0 <= north <= 1.1e7:
            raise Broken("its easting and northing are not those of UTM")
        return math.radians(latitude), math.radians(longitude), math.nan

    def new_set(self) -> None:
        self._sets += 1

    def measurement(
        self,
        letter: str,
        names: Sequence[str],
        reading: float,
        sigma: str,
        heights: Sequence[str] = ("", ""),
        line: int = 0,
    ) -> str:
        kind = KINDS[letter]
        if not all(names := names[: POINT_COUNT[kind]]):
            raise Broken(f"a measurement of type {letter} names {POINT_COUNT[kind]} stations")
        start, back, end = names if letter == "A" else (names[0], "", "".join(names[1:]))
        above, target = (number(own.strip() or "0") if IS_SIGHTED[kind] else 0.0 for own in heights)
        reading = math.pi / 2 - reading if letter == "Z" else wrap_positive(reading) if IS_BEARING[kind] else reading
        size = value(sigma, "sigma") * (arcsec if ANGULAR[kind] else 1.0)
        role = Role.WEIGHTED * (letter == "H")
        row = WholeObservation(line or self.book.line, kind, start, end, back, reading, size, role, above, target)
        self.book.whole_observations.append(row._replace(set=self._sets) if letter == "D" else row)
        if kind == Kind.ZENITH:
            self._intake.options["refraction"] = 0.0
        self._intake.on_ellipsoid = True
        return "measurement"

    def scalars(self, texts: Sequence[str], of_positions: bool = False) -> tuple[float, Triple]:
        """The factor on the whole covariance, and those on the errors north, east and up."""
        whole, *local = (number(text.strip() or "0") or 1.0 for text in texts)
        if min(whole, *local) < 0:
            raise Broken("a scalar of its variances is negative")
        if whole != 1 and local != [1, 1, 1] and not of_positions:
            self.book.note("its V scalar is applied once; beside P, L or H, DynAdjust applies it twice")
        return whole, (math.sqrt(local[0]), math.sqrt(local[1]), math.sqrt(local[2]))

    def count_frame(self, frame: str, epoch: str, count: int = 1) -> None:
        self._intake.reading.frames[frame or self.frame, epoch or self.epoch] += count

    def cluster(
        self,
        form: str,
        members: list[tuple[int, str, str]],
        values: list[list[str]],
        covariance: Floats,
        scalars: Sequence[str],
    ) -> str:
        """`form` is '' for baselines. A member is its line and its stations."""
        whole, factors = self.scalars(scalars, bool(form))
        lines, starts, ends = map(list, zip(*members, strict=True))
        if form and form not in _POSITIONS:
            raise Broken(f"its coordinates '{form[:8]}' are none of XYZ, LLH and LLh")
        if not all(starts) or not (form or all(ends)):
            raise Broken("a member of it lacks a station")
        if form == "LLh":
            self.book.note("a cluster in LLh is read as documented; DynAdjust takes it for XYZ")
        in_angles = form.startswith("L")
        numbers = np.array(
            [[value(text, "value", in_angles and axis < 2) for axis, text in enumerate(own)] for own in values]
        )
        if in_angles:
            each = np.tile(factors, len(members))
            covariance = covariance * np.outer(each, each)
            factors = AS_GIVEN
        kinds = _POSITIONS[form] if form else (Kind.ECEF_DX, Kind.ECEF_DY, Kind.ECEF_DZ)
        self.book.geodetic.clusters.append(
            Cluster(lines, starts, ends * (not form), kinds, numbers, whole * covariance, factors)
        )
        return "cluster of positions" if form else "cluster of baselines" if len(members) > 1 else "baseline"


def joined_blocks(lower: list[list[float]], blocks: list[list[float]]) -> Floats:
    """From each member's lower triangle by rows, and the 3 × 3 blocks of each member with each later one."""
    count = len(lower)
    matrix = np.zeros((count, count, 3, 3))
    first, second = np.triu_indices(count, 1)
    matrix[first, second] = np.reshape(blocks, (-1, 3, 3))
    matrix[second, first] = matrix[first, second].transpose(0, 2, 1)
    matrix[range(count), range(count)] = np.array(lower)[:, IN_LOWER_TRIANGLE]
    return matrix.transpose(0, 2, 1, 3).reshape(3 * count, -1)
