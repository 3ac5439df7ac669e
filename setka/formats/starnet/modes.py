"""The inline options of a data file, and the reading of values under them. Each holds until it is changed."""

import math
import re
from dataclasses import dataclass, field

from setka._errors import listing, suggestion
from setka.fieldbook.recorder import NONE, Broken, Unused
from setka.formats.raw.fields import angle, number, sexagesimal
from setka.formats.starnet.project import MILLIGON, Defaults, Project
from setka.formats.tables.vocabulary import PACKED
from setka.network.angles import quadrant_azimuth
from setka.network.feet import LENGTH_UNITS, WHICH_FOOT, length_unit
from setka.units import arcsec, deg, gon

_DMS = re.compile(r"([+-]?)([0-9]{1,4})-([0-9]{1,2})(?:-([0-9]{1,2}(?:\.[0-9]*)?))?")
_BEARING = re.compile(r"([NS])([0-9.-]+)([EW])", re.IGNORECASE)
_FOR_THE_LISTING = ("relative", "ptolerance", "ellipse")
_OPTIONS = (
    *("units", "order", "2d", "3d", "delta", "instrument", "include", "multiplier", "refraction", "longitude"),
    *("mapmode", "scale", "data", "separator", "alias", "gps", *_FOR_THE_LISTING),
)
_OTHER_LENGTHS = {"mm": 1e-3, "cm": 1e-2, "km": 1e3}


def option_named(word: str) -> str:
    """An option may be cut to a prefix that is its alone."""
    found = [name for name in _OPTIONS if word and name.startswith(word.lower())]
    if len(found) != 1:
        cause = f"may be {listing('.' + name.upper() for name in found)}" if found else "is not supported"
        raise Broken(f"the option .{word[:30]} {cause}")
    return found[0]


@dataclass
class Modes:
    project: Project
    chosen_unit: str | None  # the user's
    spatial: bool
    metres: float = 1.0
    in_gon: bool = False
    east_first: bool | None = None
    from_at_to: bool = False
    delta: bool = False
    defaults: Defaults | None = None
    multiplier: float = 1.0
    scale: float = 1.0
    refraction: float = 0.0
    map_mode: bool = False
    west_is_positive: bool | None = None
    gps_weight: str = ""
    gps_factors: tuple[float, float] = (1.0, 1.0)  # on sigmas in plan and in height
    data_on: bool = True
    separator: str = "-"
    aliases: dict[str, str] = field(default_factory=dict)
    aliases_on: bool = True
    unit: str = ""  # the first that the data name
    said: set[str] = field(default_factory=set)  # the options met so far

    def __post_init__(self) -> None:
        project = self.project
        self._units([])
        self.east_first, self.from_at_to, self.delta = project.east_first, project.from_at_to, project.delta
        self.defaults, self.refraction = project.defaults, project.refraction

    def change(self, option: str, words: list[str]) -> str:
        """Says what the record was."""
        self.said.add(option)
        if option in _FOR_THE_LISTING:
            return Unused("option for the listing")
        if option == "units":
            self._units(words)
        elif option == "order":
            self._order(words)
        elif option in ("2d", "3d"):
            self.spatial = option == "3d"
        elif option in ("delta", "mapmode", "data"):
            setattr(self, {"mapmode": "map_mode", "data": "data_on"}.get(option, option), _switch(option, words))
        elif option == "refraction":
            self.refraction = 2 * _factor(option, words, self.project.refraction / 2, -10)
        elif option in ("multiplier", "scale"):
            setattr(self, option, _factor(option, words, 1.0, 0))
        elif option == "separator" and len(words) < 2 and len(joiner := "".join(words) or "-") == 1:
            self.separator = joiner
        elif option == "instrument":
            self._instrument(" ".join(words).strip('"'))
        elif option == "alias":
            self._alias(words)
        elif option == "gps":
            self._gps([word.lower() for word in words])
        elif option == "longitude" and len(words) == 1 and words[0][0].lower() in "pn":
            self.west_is_positive = words[0][0].lower() == "p"
        else:
            raise Broken(f"this form of .{option.upper()} is not supported")
        return "option"

    def _units(self, words: list[str]) -> None:
        if not words:
            self.metres, self.in_gon = LENGTH_UNITS[self.project.unit or self.chosen_unit or "m"], self.project.in_gon
        for word in words:
            unit = length_unit(word)
            unit = self.chosen_unit if unit == "feet" and self.chosen_unit in ("ift", "usft") else unit
            if word.lower() in ("dms", "gons", "gon"):
                self.in_gon = word.lower() != "dms"
            elif unit in LENGTH_UNITS:
                self.metres, self.unit = LENGTH_UNITS[unit], self.unit or unit
            elif word.lower() in _OTHER_LENGTHS:
                self.metres, self.unit = _OTHER_LENGTHS[word.lower()], self.unit or "m"
            else:
                raise Broken(WHICH_FOOT if unit else f"the unit '{word[:30]}' is not supported")

    def _order(self, words: list[str]) -> None:
        if not words:
            self.east_first, self.from_at_to = self.project.east_first, self.project.from_at_to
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

    def _gps(self, words: list[str]) -> None:
        forms = ("weight", "factor", "vertical", "covariance", "stderrcorr")
        match [next((form for form in forms if form.startswith(word)), word) for word in words]:
            case ["weight", "covariance" | "stderrcorr" as form]:
                self.gps_weight = form
            case ["factor", *rest] if len(rest) < 2 or (len(rest) == 3 and rest[1] == "vertical"):
                across = _factor("gps factor", rest[:1], 1.0, 0)
                self.gps_factors = across, _factor("gps factor", rest[2:], across, 0)
            case _:
                raise Broken("of .GPS only the forms WEIGHT and FACTOR are supported")

    def _alias(self, words: list[str]) -> None:
        form = words[0].lower() if words else ""
        if form == "name" and len(words) > 2:
            self.aliases |= dict.fromkeys(words[2:], words[1])
        elif form == "clear" and len(words) == 1:
            self.aliases.clear()
        elif form in ("on", "off") and len(words) == 1:
            self.aliases_on = form == "on"
        else:
            raise Broken("of .ALIAS only the forms NAME, ON, OFF and CLEAR are supported")

    def name(self, word: str) -> str:
        return self.aliases.get(word, word) if self.aliases_on else word

    def names(self, word: str, count: int) -> list[str]:
        """Station first."""
        names = [self.name(own) for own in word.split(self.separator)]
        if len(names) != count or not all(names):
            raise Broken(f"'{word[:60]}' is not {count} names joined by '{self.separator}'")
        return [names[1], names[0], names[2]] if count == 3 and self.from_at_to else names

    def length(self, word: str) -> float:
        return NONE if word == "?" else number(word) * self.metres * self.multiplier

    def angle(self, word: str) -> float:
        if word == "?":
            return NONE
        if match := _DMS.fullmatch(word):
            return sexagesimal(match[1] == "-", int(match[2]), int(match[3]), float(match[4] or 0))
        return angle(word, gon if self.in_gon else PACKED)

    def azimuth(self, word: str) -> float:
        if not (match := _BEARING.fullmatch(word)):
            return self.angle(word)
        if not 0 <= (size := self.angle(match[2])) <= 90.000001 * deg:
            raise Broken(f"the bearing {word[:30]} is not within a quadrant")
        return quadrant_azimuth(match[1], size, match[3])

    def is_azimuth(self, word: str) -> bool:
        """Where a point's name could stand as well."""
        return bool(
            _DMS.fullmatch(word)
            or (_BEARING.fullmatch(word) and "-" in word)
            or re.fullmatch(r"[NS]?[0-9]+\.[0-9]+[EW]?", word)
        )

    def sigma_unit(self, angular: bool) -> float:
        if angular:
            return MILLIGON if self.in_gon else arcsec
        return LENGTH_UNITS[self.project.unit] if self.project.unit else self.metres


def _switch(option: str, words: list[str]) -> bool:
    if (word := " ".join(words).lower() or "on") not in ("on", "off"):
        raise Broken(f".{option.upper()} takes ON or OFF")
    return word == "on"


def _factor(option: str, words: list[str], otherwise: float, above: float) -> float:
    value = number(words[0]) if len(words) == 1 else NONE if words else otherwise
    if math.isnan(value) or value <= above:
        raise Broken(f".{option.upper()} takes one number, above {above:g}")
    return value
