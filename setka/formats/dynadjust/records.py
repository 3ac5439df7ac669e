"""The meaning of DynAdjust's records, whether they come in columns or as XML.

Its coordinates are on GRS80, and its zenith angles are free of refraction.
"""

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
    """A number that must be present, or a packed angle in radians. `what` names it in the error message."""
    parsed = angle(text, PACKED) if packed else number(text)
    if math.isnan(parsed):
        raise Broken(f"its {what} is missing")
    return parsed


def member_count(text: str, most: int = MOST_MEMBERS) -> int:
    """The number of members that a set or a cluster announces."""
    if not re.fullmatch(r"[0-9]{1,9}", text.strip()) or int(text) > most:
        raise Broken(f"its count '{text.strip()[:20]}' is not a whole number up to the limit of {most:,}")
    return int(text)


@lru_cache(maxsize=120)
def _utm(zone: int, north: bool) -> Any:
    from pyproj import Proj

    return Proj(proj="utm", zone=zone, ellps="GRS80", south=not north)


class Records:
    """Turns parsed records into the sites and observations of a field book. Each method returns the kind of record."""

    def __init__(self, book: Recorder, intake: Intake) -> None:
        self.book = book
        self._intake = intake
        self._sets = 0
        self.frame, self.epoch = "", ""  # of the file

    def station(self, name: str, constraints: str, kind: str, coordinates: Sequence[str], zone: str) -> str:
        """Record a station. `constraints` has a letter for each coordinate: C for constrained (fixed), F for free."""
        book = self.book
        if not name:
            raise Broken("it has no name")
        if len(constraints) != 3 or constraints.strip("CF"):
            raise Broken(f"its constraints '{constraints[:8]}' are not three letters C or F")
        if kind not in (*_POSITIONS, "UTM"):
            raise Broken(f"its type '{kind[:8]}' is none of LLH, LLh, UTM and XYZ")
        fixed = tuple(letter == "C" for letter in constraints)
        in_angles = kind.startswith("L")
        first, second, third = map(value, coordinates, ["coordinate"] * 3, (in_angles, in_angles, False))

        if kind == "XYZ":
            site = Site(book.line, geocentric=(first, second, third), fixed=(all(fixed),) * 3)
            # A point's unknowns are north, east and up, so one fixed geocentric coordinate is an exact observation.
            for axis, coordinate in enumerate((first, second, third)):
                if fixed[axis] and not all(fixed):
                    exact = WholeObservation(book.line, Kind.ECEF_X + axis, name, "", "", coordinate, role=Role.FIXED)
                    book.whole_observations.append(exact)
        elif kind == "LLh":
            book.note(
                "an LLh station is read as documented; DynAdjust may add its geoid height again, and swap its holds"
            )
            site = Site(book.line, (first, second, third), fixed=fixed)
        elif kind == "LLH":
            site = Site(book.line, (first, second, math.nan), z=third, fixed=fixed)
        else:
            # UTM gives the easting first.
            site = Site(book.line, self._from_utm(first, second, zone), z=third, fixed=(fixed[1], fixed[0], fixed[2]))

        earlier = book.geodetic.sites.get(name)
        if earlier and not book.excluded:
            # The two are compared as texts, so that NaN equals NaN.
            if (any(fixed) or any(earlier.fixed)) and repr(earlier[1:]) != repr(site[1:]):
                raise Broken(f"station {name} is listed twice, and is held; the first time is line {earlier.line}")
            book.note("a station that is listed twice keeps its first position")
            return Unused("station listed again")
        if not book.excluded:
            book.geodetic.sites[name] = site
        self.label([book.line], "", "")
        return "station"

    def _from_utm(self, east: float, north: float, zone: str) -> Triple:
        """Latitude and longitude in radians, and NaN for the ellipsoidal height.

        A zone without a letter is southern.
        """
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
        """Record a measurement of one value. `reading` is in metres or radians, and `sigma` in metres or seconds."""
        kind = KINDS[letter]
        names = names[: POINT_COUNT[kind]]
        if not all(names):
            raise Broken(f"a measurement of type {letter} names {POINT_COUNT[kind]} stations")
        if letter == "A":
            start, back, end = names
        else:
            start, back, end = names[0], "", "".join(names[1:])
        instrument_height, target_height = (
            number(text.strip() or "0") if IS_SIGHTED[kind] else 0.0 for text in heights
        )
        if letter == "Z":  # an angle above the horizon
            reading = math.pi / 2 - reading
        elif IS_BEARING[kind]:
            reading = wrap_positive(reading)
        sigma_in_si = value(sigma, "sigma") * (arcsec if ANGULAR[kind] else 1.0)
        role = Role.WEIGHTED if letter == "H" else Role.MEASURED
        observation = WholeObservation(
            line or self.book.line, kind, start, end, back, reading, sigma_in_si, role, instrument_height, target_height
        )
        if letter == "D":
            observation = observation._replace(set=self._sets)
        self.book.whole_observations.append(observation)
        if kind == Kind.ZENITH:
            self._intake.options["refraction"] = 0.0
        self._intake.on_ellipsoid = True
        return "measurement"

    def scalars(self, texts: Sequence[str], of_positions: bool = False) -> tuple[float, Triple]:
        """Parse the scalars V, P, L and H. Returns the factor on the whole covariance, and those on the sigmas
        north, east and up.
        """
        variance_factor, *local = (number(text.strip() or "0") or 1.0 for text in texts)
        if min(variance_factor, *local) < 0:
            raise Broken("a scalar of its variances is negative")
        if variance_factor != 1 and local != [1, 1, 1] and not of_positions:
            self.book.note("its V scalar is applied once; beside P, L or H, DynAdjust applies it twice")
        return variance_factor, (math.sqrt(local[0]), math.sqrt(local[1]), math.sqrt(local[2]))

    def label(self, lines: Sequence[int], frame: str, epoch: str, members: int = 1) -> None:
        """Give the records at these lines their frame and epoch. Where a record names none, the file's applies."""
        number = self._intake.reading.label_number(frame or self.frame, epoch or self.epoch, len(lines) * members)
        self.book.geodetic.label(lines, number)

    def cluster(
        self,
        form: str,
        members: list[tuple[int, str, str]],
        values: list[list[str]],
        covariance: Floats,
        scalars: Sequence[str],
    ) -> str:
        """Record correlated baselines or positions.

        `form` is '' for baselines, or else the type of the coordinates. Each member is its line and its two stations.
        """
        variance_factor, factors = self.scalars(scalars, bool(form))
        lines, starts, ends = map(list, zip(*members, strict=True))
        if form and form not in _POSITIONS:
            raise Broken(f"its coordinates '{form[:8]}' are none of XYZ, LLH and LLh")
        if not all(starts) or not (form or all(ends)):
            raise Broken("a member of it lacks a station")
        if form == "LLh":
            self.book.note("a cluster in LLh is read as documented; DynAdjust takes it for XYZ")
        in_angles = form.startswith("L")
        numbers = np.array(
            [[value(text, "value", in_angles and axis < 2) for axis, text in enumerate(member)] for member in values]
        )
        if in_angles:
            sigma_factors = np.tile(factors, len(members))
            covariance = covariance * np.outer(sigma_factors, sigma_factors)
            factors = AS_GIVEN
        kinds = _POSITIONS[form] if form else (Kind.ECEF_DX, Kind.ECEF_DY, Kind.ECEF_DZ)
        self.book.geodetic.clusters.append(
            Cluster(lines, starts, [] if form else ends, kinds, numbers, variance_factor * covariance, factors)
        )
        return "cluster of positions" if form else "cluster of baselines" if len(members) > 1 else "baseline"


def joined_blocks(lower: list[list[float]], blocks: list[list[float]]) -> Floats:
    """The covariance matrix of a cluster.

    `lower` has each member's lower triangle, row by row. `blocks` has the 3 × 3 blocks of each member with each
    later one.
    """
    count = len(lower)
    matrix = np.zeros((count, count, 3, 3))
    first, second = np.triu_indices(count, 1)
    matrix[first, second] = np.reshape(blocks, (-1, 3, 3))
    matrix[second, first] = matrix[first, second].transpose(0, 2, 1)
    matrix[range(count), range(count)] = np.array(lower)[:, IN_LOWER_TRIANGLE]
    return matrix.transpose(0, 2, 1, 3).reshape(3 * count, -1)
