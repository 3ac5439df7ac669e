"""The inline options of a STAR*NET data file, and the parsing of values under them.

An option applies until it is changed or its file ends. Only aliases carry on into the next file.
"""

import copy
import math
import re
from dataclasses import dataclass, field, fields

from setka.fieldbook.accounting import NotApplied, Unused, not_applied_warning
from setka.fieldbook.recorder import NONE, Broken, Damaged, Recorder
from setka.formats.raw.fields import angle, number, sexagesimal
from setka.formats.starnet.project import MILLIGON, Defaults, Project
from setka.formats.tables.vocabulary import PACKED
from setka.network.angles import quadrant_azimuth
from setka.network.feet import LENGTH_UNITS, WHICH_FOOT, length_unit
from setka.support.wording import listing, suggestion
from setka.units import arcsec, deg, gon

_DMS = re.compile(r"([+-]?)([0-9]{1,4})-([0-9]{1,2})(?:-([0-9]{1,2}(?:\.[0-9]*)?))?")
_BEARING = re.compile(r"([NS])([0-9.-]+)([EW])", re.IGNORECASE)
_FOR_THE_LISTING = ("relative", "ptolerance", "ellipse", "copyinput", "loststations")
_USUAL_OPTIONS = (
    *("units", "order", "2d", "3d", "delta", "instrument", "include", "multiplier", "refraction", "longitude"),
    *("mapmode", "scale", "data", "separator", "alias", "gps", "relative", "ptolerance", "ellipse"),
)
_RARER_OPTIONS = (
    *("curve", "edm", "addcentering", "3reduce", "elevation", "pelevation", "prism", "copyinput", "loststations"),
    "end",
)
# What these do is not confirmed, so they are accepted, and warned of unless they ask for what Setka does anyway.
_NOT_APPLIED = {
    "curve": NotApplied(
        "the option .CURVE", "all zenith angles are corrected for curvature and refraction", neutral=("on",)
    ),
    "edm": NotApplied("the option .EDM", "a distance's constant and ppm errors are added", neutral=("additive",)),
    "addcentering": NotApplied("the option .ADDCENTERING", "a typed sigma is taken as final", neutral=("off",)),
    "prism": NotApplied("the option .PRISM", "correct the distances, or give --estimate constant"),
    "pelevation": NotApplied("the option .PELEVATION", "give the points their heights", neutral=()),
}
_OTHER_LENGTHS = {"mm": 1e-3, "cm": 1e-2, "km": 1e3}


def option_named(word: str) -> str:
    """The full name of an option, which may be abbreviated.

    A usual option wins over a rare one with the same prefix.
    """
    for options in (_USUAL_OPTIONS, _RARER_OPTIONS):
        matches = [name for name in options if word and name.startswith(word.lower())]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise Broken(f"the option .{word[:30]} may be {listing('.' + name.upper() for name in matches)}")
    raise Broken(f"the option .{word[:30]} is not supported")


def _completed(word: str, choices: tuple[str, ...]) -> str:
    """The one of the `choices` that begins with `word`, or else the word itself, in lower case."""
    return next((choice for choice in choices if word and choice.startswith(word.lower())), word.lower())


@dataclass
class JobWide:
    """What all the data files of a job have in common."""

    aliases: dict[str, str] = field(default_factory=dict)
    aliases_on: bool = True
    unit: str = ""  # the first that the data name
    has_gon: bool = False
    said: set[str] = field(default_factory=set)  # the options met so far


@dataclass
class Modes:
    """The options that are in force. Each file starts from the project's."""

    project: Project
    chosen_unit: str | None  # the unit of length that the user gave
    spatial: bool  # whether lines are in 3D
    job: JobWide = field(default_factory=JobWide)
    metres: float = 1.0
    in_gon: bool = False
    east_first: bool | None = None
    from_at_to: bool = False
    delta: bool = False  # 3D lines have horizontal distances and height differences
    defaults: Defaults | None = None
    multiplier: float = 1.0
    scale: float = 1.0
    refraction: float = 0.0
    map_mode: bool = False  # T lines have bearings in place of angles
    west_is_positive: bool | None = None
    gps_weight: str = ""
    gps_factors: tuple[float, float] = (1.0, 1.0)  # on the horizontal and vertical sigmas of vectors
    data_on: bool = True
    has_ended: bool = False
    heights_are_ellipsoidal: bool = False
    reduces_to_2d: bool = False
    separator: str = "-"

    def __post_init__(self) -> None:
        project = self.project
        self._units([])
        self.east_first = project.east_first
        self.from_at_to = project.from_at_to
        self.delta = project.delta
        self.defaults = project.defaults
        self.refraction = project.refraction
        self.scale = project.scale
        self.gps_factors = project.gps_factors
        self.west_is_positive = project.west_is_positive

    def copied(self) -> "Modes":
        return copy.copy(self)

    def differs_from(self, other: "Modes") -> bool:
        """Whether a line could be read differently under the two."""
        names = (option.name for option in fields(self) if option.name not in ("has_ended", "data_on"))
        return any(getattr(self, name) != getattr(other, name) for name in names)

    def change(self, option: str, words: list[str], book: Recorder) -> str:
        """Apply one inline option, and return what kind of record it was."""
        self.job.said.add(option)
        if option in _FOR_THE_LISTING:
            return Unused("option for the listing")
        if option in _NOT_APPLIED:
            value = _completed(" ".join(words), ("on", "off", "additive", "propagate"))
            book.account_for(_NOT_APPLIED, "option", option, value or ("on" if option == "addcentering" else ""))
        elif option == "units":
            self._units(words)
        elif option == "order":
            self._order(words)
        elif option in ("2d", "3d", "3reduce"):
            self.spatial = option != "2d"
            self.reduces_to_2d = option == "3reduce"
        elif option == "delta":
            self.delta = _switch(option, words)
        elif option == "data":
            self.data_on = _switch(option, words)
        elif option == "mapmode":
            holds_angles = len(words) == 2 and _completed(words[1], ("angles",)) == "angles"
            self.map_mode = _switch(option, words[:1] if holds_angles else words) and not holds_angles
        elif option == "end":
            self.has_ended = True
        elif option == "refraction":
            # STAR*NET's coefficient is half of the usual k.
            self.refraction = 2 * _factor(option, words, self.project.refraction / 2, -10)
        elif option == "multiplier":
            self.multiplier = _factor(option, words, 1.0, 0)
        elif option == "scale":
            self.scale = _factor(option, words, self.project.scale, 0)
        elif option == "separator" and len(words) < 2 and len(joiner := "".join(words) or "-") == 1:
            self.separator = joiner
        elif option == "instrument":
            self._instrument(" ".join(words).strip('"'))
        elif option == "alias":
            self._alias(words)
        elif option == "gps":
            self._gps(words, book)
        elif option == "longitude" and not words:
            self.west_is_positive = self.project.west_is_positive
        elif option == "longitude" and len(words) == 1 and words[0][0].lower() in "pn":
            self.west_is_positive = words[0][0].lower() == "p"
        elif option == "elevation":
            self._elevation(words)
        else:
            raise Broken(f"this form of .{option.upper()} is not supported")
        return "option"

    def _elevation(self, words: list[str]) -> None:
        kind = _completed(" ".join(words) or "orthometric", ("orthometric", "ellipsoidal"))
        if kind not in ("orthometric", "ellipsoidal"):
            raise Broken(".ELEVATION takes ORTHOMETRIC or ELLIPSOIDAL")
        self.heights_are_ellipsoidal = kind == "ellipsoidal"

    def _units(self, words: list[str]) -> None:
        """Apply .UNITS. Without a word it restores the project's units."""
        if not words:
            self.metres = LENGTH_UNITS[self.project.unit or self.chosen_unit or "m"]
            self.in_gon = self.project.in_gon
        for word in words:
            unit = length_unit(word)
            unit = self.chosen_unit if unit == "feet" and self.chosen_unit in ("ift", "usft") else unit
            if word.lower() in ("dms", "gons", "gon"):
                self.in_gon = word.lower() != "dms"
                self.job.has_gon = self.in_gon
            elif unit in LENGTH_UNITS:
                self.metres = LENGTH_UNITS[unit]
                self.job.unit = self.job.unit or unit
            elif word.lower() in _OTHER_LENGTHS:
                self.metres = _OTHER_LENGTHS[word.lower()]
                self.job.unit = self.job.unit or "m"
            else:
                raise Broken(WHICH_FOOT if unit else f"the unit '{word[:30]}' is not supported")

    def _order(self, words: list[str]) -> None:
        """Apply .ORDER, for coordinates (NE, EN) and for the points of an angle (AtFromTo, FromAtTo)."""
        if not words:
            self.east_first = self.project.east_first
            self.from_at_to = self.project.from_at_to
        for word in (word.lower().replace("-", "") for word in words):
            if word in ("ne", "en"):
                self.east_first = word == "en"
            elif "atfromto".startswith(word) or "fromatto".startswith(word):
                self.from_at_to = word.startswith("f")
            else:
                raise Broken(f"the order '{word[:30]}' is not supported")

    def _instrument(self, name: str) -> None:
        library = self.project.library
        if name and name.casefold() not in library and self.project.defaults:
            raise Broken(f"the project's library has no instrument '{name[:40]}'{suggestion(name, list(library))}")
        self.defaults = library.get(name.casefold(), self.project.defaults)

    def _gps(self, words: list[str], book: Recorder) -> None:
        """Apply .GPS WEIGHT or .GPS FACTOR. Its other forms are warned of."""
        forms = ("weight", "factor", "vertical", "covariance", "stderrcorr")
        match [_completed(word, forms) for word in words]:
            case ["weight", "covariance" | "stderrcorr" as form]:
                self.gps_weight = form
            case ["factor"]:
                self.gps_factors = self.project.gps_factors
            case ["factor", "off"]:
                self.gps_factors = 1.0, 1.0
            case ["factor", *rest] if len(rest) == 1 or (len(rest) == 3 and rest[1] == "vertical"):
                horizontal = _factor("gps factor", rest[:1], 1.0, 0)
                self.gps_factors = horizontal, _factor("gps factor", rest[2:], horizontal, 0)
            case [] | ["weight" | "factor", *_]:
                raise Broken("write .GPS WEIGHT COVARIANCE or STDERRCORR, and .GPS FACTOR h, or h VERT v")
            case [form, *rest]:
                option = NotApplied(f"the option .GPS {form[:20].upper()}", "every vector is used as it is written")
                book.not_applied(not_applied_warning(option, " ".join(rest)))

    def _alias(self, words: list[str]) -> None:
        form = words[0].lower() if words else ""
        if form == "name" and len(words) > 2:
            self.job.aliases |= dict.fromkeys(words[2:], words[1])
        elif form == "clear" and len(words) == 1:
            self.job.aliases.clear()
        elif form in ("on", "off") and len(words) == 1:
            self.job.aliases_on = form == "on"
        else:
            raise Broken("of .ALIAS only the forms NAME, ON, OFF and CLEAR are supported")

    def name(self, word: str) -> str:
        return self.job.aliases.get(word, word) if self.job.aliases_on else word

    def names(self, word: str, count: int) -> list[str]:
        """The names in a word such as A-B-C, with the station first."""
        names = [self.name(part) for part in word.split(self.separator)]
        if len(names) != count or not all(names):
            raise Broken(f"'{word[:60]}' is not {count} names joined by '{self.separator}'")
        return [names[1], names[0], names[2]] if count == 3 and self.from_at_to else names

    def length(self, word: str) -> float:
        """A length in metres, or NaN for '?'."""
        return NONE if word == "?" else number(word) * self.metres * self.multiplier

    def angle(self, word: str) -> float:
        """An angle in radians, or NaN for '?'. It is D-M-S, or else packed or in gon."""
        if word == "?":
            return NONE
        if match := _DMS.fullmatch(word):
            return sexagesimal(match[1] == "-", int(match[2]), int(match[3]), float(match[4] or 0))
        return angle(word, gon if self.in_gon else PACKED)

    def azimuth(self, word: str) -> float:
        """An azimuth in radians, which may be written as a quadrant bearing such as N45-30-00E."""
        if not (match := _BEARING.fullmatch(word)):
            return self.angle(word)
        if not 0 <= (size := self.angle(match[2])) <= 90.000001 * deg:
            raise Broken(f"the bearing {word[:30]} is not within a quadrant")
        return quadrant_azimuth(match[1], size, match[3])

    def bearing_in_place_of_a_name(self, word: str) -> float | None:
        """The azimuth of a word that has dashes or the prefix B=. Any other word gives None."""
        if word.upper().startswith("B="):
            return self.azimuth(word[2:])
        is_bearing = _DMS.fullmatch(word) or (_BEARING.fullmatch(word) and "-" in word)
        return self.azimuth(word) if is_bearing else None

    def name_as_a_bearing(self, word: str) -> float | None:
        """What a name such as 112.5 would be as a bearing. None if it cannot be one."""
        if not re.fullmatch(r"[NS]?[0-9]+\.[0-9]+[EW]?", word):
            return None
        try:
            return self.azimuth(word)
        except Damaged:
            return None

    def sigma_unit(self, angular: bool) -> float:
        """The unit of a typed sigma, in radians or metres."""
        if angular:
            return MILLIGON if self.in_gon else arcsec
        return self.metres * self.multiplier


def _switch(option: str, words: list[str]) -> bool:
    if (word := " ".join(words).lower() or "on") not in ("on", "off"):
        raise Broken(f".{option.upper()} takes ON or OFF")
    return word == "on"


def _factor(option: str, words: list[str], otherwise: float, above: float) -> float:
    """The one number of an option, which must exceed `above`. Without a number it is `otherwise`."""
    value = number(words[0]) if len(words) == 1 else NONE if words else otherwise
    if math.isnan(value) or value <= above:
        raise Broken(f".{option.upper()} takes one number, above {above:g}")
    return value
