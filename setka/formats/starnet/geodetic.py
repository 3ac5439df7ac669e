"""Read STAR*NET's geodetic positions (P lines) and GNSS vectors (G0 to G3)."""

import math

from setka.fieldbook.accounting import Unused
from setka.fieldbook.geodetic import Site
from setka.fieldbook.recorder import NONE, Broken, Recorder, WholeObservation
from setka.formats.raw.fields import number
from setka.formats.starnet.modes import Modes
from setka.network.kinds import Kind, Role


def position(book: Recorder, modes: Modes, code: str, words: list[str], sigmas: list[str]) -> str:
    """Read a P line.

    `words` are the point's name and its values. The sigmas of latitude and longitude are in seconds.
    """
    if modes.west_is_positive is None:
        book.note_once("nothing gives the sign of longitudes; west is taken as positive, or write .LONGITUDE NEGATIVE")
    elif "longitude" not in modes.job.said:
        sign = "positive" if modes.west_is_positive else "negative"
        book.note_once(f"by the project's longitude_convention, west is taken as {sign}; .LONGITUDE overrides that")
    name = modes.name(words[0])
    height = modes.length(words[3]) if len(words) > 3 else NONE
    latitude = modes.angle(words[1])
    longitude = modes.angle(words[2]) if modes.west_is_positive is False else -modes.angle(words[2])
    values = (latitude, longitude, height)
    if math.isnan(values[0] + values[1]):
        raise Broken("it needs a latitude and a longitude")
    is_ellipsoidal = code == "PH" or modes.heights_are_ellipsoidal
    kinds = Kind.LATITUDE, Kind.LONGITUDE, Kind.ELLIPSOIDAL_HEIGHT if is_ellipsoidal else Kind.Z
    for kind, value, sigma in zip(kinds, values, sigmas, strict=False):
        if sigma not in "!*&":
            size = number(sigma) * modes.sigma_unit(kind in kinds[:2])
            book.whole_observations.append(WholeObservation(book.line, kind, name, "", "", value, size, Role.WEIGHTED))
    if name in book.geodetic.sites:
        raise Broken(f"point {name} has a position already, at line {book.geodetic.sites[name].line}")
    fixed = tuple(sigma == "!" for sigma in [*sigmas, ""][:3])
    geodetic, z = (values, NONE) if is_ellipsoidal else ((*values[:2], NONE), height)
    if not book.excluded:
        book.geodetic.sites[name] = Site(book.line, geodetic, z=z, fixed=fixed)
    return "point"


class Vectors:
    """Collects the lines of a vector.

    G1 has its ends and its components, in metres whatever the project's unit. G2 has three variances or sigmas, and G3
    three covariances or correlations.
    """

    def __init__(self) -> None:
        self._line = 0
        self._ends = ["", ""]
        self._numbers: list[float] = []

    @property
    def is_open(self) -> bool:
        return bool(self._numbers)

    def read(self, book: Recorder, modes: Modes, code: str, words: list[str]) -> str:
        if code == "G0":
            return Unused("title of a vector")
        numbers = self._numbers
        self._numbers = []
        if code == "G1" and words:
            self._line = book.line
            self._ends = modes.names(words.pop(0), 2)
        if len(words) != 3 or len(numbers) != 3 * (int(code[1]) - 1):
            raise Broken("a vector is a line G1, then G2, then G3, each with three numbers")
        numbers += map(number, words)
        if code != "G3":
            self._numbers = numbers
            return "part of a vector"
        if not modes.gps_weight:
            raise Broken("nothing says what G2 and G3 hold; write .GPS WEIGHT COVARIANCE, or STDERRCORR")
        xx, yy, zz, xy, xz, yz = numbers[3:]
        if modes.gps_weight == "stderrcorr":
            sx, sy, sz = xx, yy, zz
            # A negative sigma gives a negative variance, which the checks of the network report.
            xx, yy, zz = sx * abs(sx), sy * abs(sy), sz * abs(sz)
            xy, xz, yz = xy * sx * sy, xz * sx * sz, yz * sy * sz
        covariance = [xx, xy, yy, xz, yz, zz]
        horizontal, vertical = modes.gps_factors
        factors = (horizontal, horizontal, vertical)
        if horizontal == vertical:  # one factor needs no local frame
            covariance = [horizontal**2 * entry for entry in covariance]
            factors = (1.0, 1.0, 1.0)
        book.geodetic.add_baseline(self._line, self._ends[0], self._ends[1], numbers[:3] + covariance, factors)
        return "vector"
