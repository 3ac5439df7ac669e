"""The project file (.snproj): the job's settings, its instruments and its list of data files."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from setka.fieldbook.accounting import NotApplied, Table, not_applied_warning
from setka.fieldbook.recorder import Damaged
from setka.formats.raw.fields import number
from setka.formats.starnet import project_keys
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.feet import LENGTH_UNITS, WHICH_FOOT, length_unit
from setka.network.instrument import Instrument
from setka.network.omissions import LostRecords, UnappliedSetting
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.support.wording import counted, listing
from setka.units import arcsec, gon, km, mm, ppm

Meaning = TypeVar("Meaning")
MILLIGON = gon / 1000
_LISTED_FILE = re.compile(r'([0-9]{1,9})\s+"(.*)"')
_MOST_INSTRUMENTS = 1000


@dataclass(frozen=True)
class Defaults:
    """One instrument's default sigmas.

    `given` names the keys that the project has, so that no other sigma is made up.
    """

    instrument: Instrument
    given: frozenset[str]
    rise: tuple[float, float, float]  # of a height difference by total station: constant, per length, each height
    per_turn: float | None  # of levelling, where lines are counted in turns


@dataclass
class Project:
    """The settings of a project, in metres and radians."""

    dimension: str = ""  # '2d', '3d' or 'lev'; '' if there is no project file
    unit: str = ""
    in_gon: bool = False
    east_first: bool | None = None
    from_at_to: bool = False
    delta: bool = False
    on_grid: bool = False
    grid_name: str = ""
    scale: float = 1.0
    elevation: float = 0.0
    geoid: float = 0.0
    refraction: float = 0.14  # as Setka counts it: twice STAR*NET's
    defaults: Defaults | None = None
    library: dict[str, Defaults] = field(default_factory=dict)
    files: list[tuple[int, str]] = field(default_factory=list)  # line and name of those that are switched on
    gps_factors: tuple[float, float] = (1.0, 1.0)  # on the sigmas of vectors, horizontal and vertical
    west_is_positive: bool | None = None
    notes: list[str] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)
    unapplied: dict[str, UnappliedSetting] = field(default_factory=dict)  # by key
    switched_off: list[LostRecords] = field(default_factory=list)  # the data files that are listed, but not read


class _Keys:
    """The keys of one section, each with its line and its text."""

    def __init__(self, name: str, values: dict[str, tuple[int, str]]) -> None:
        self.name = name
        self.values = values

    def problem(self, key: str, cause: object) -> InputError:
        return InputError(f"{self.name}, line {self.values[key][0]}: {key}: {cause}")

    def text(self, key: str) -> str:
        return self.values.get(key, (0, ""))[1]

    def number(self, key: str, otherwise: float = math.nan, least: float = -math.inf) -> float:
        try:
            value = number(self.text(key))
        except Damaged as cause:
            raise self.problem(key, cause) from None
        if value < least:
            raise self.problem(key, f"it must not be below {least:g}")
        return otherwise if math.isnan(value) else value

    def choice(self, key: str, meanings: dict[str, Meaning], otherwise: Meaning) -> Meaning:
        """The meaning of a key's word, which is recognised by its first letters."""
        if not (word := re.sub(r"\W", "", self.text(key)).lower()):
            return otherwise
        for start, meaning in meanings.items():
            if word.startswith(start):
                return meaning
        raise self.problem(key, f"'{self.text(key)[:40]}' is not supported")


def read_project(name: str, lines: Iterable[tuple[int, str]], unit: str | None) -> Project:
    """Read a project file. `unit` is the unit of length that the user gave, for a project that names none."""
    sections: dict[str, dict[str, tuple[int, str]]] = {"adjustment": {}, "instrument": {}}
    library: dict[str, dict[str, tuple[int, str]]] = {}
    project = Project()
    section = ""
    instrument = ""
    unknown: dict[str, int] = {}  # keys, each with its first line
    for line, text in ((line, text.strip()) for line, text in lines):
        key, value = [*text.split(None, 1), ""][:2]
        if text.startswith(("#", "*")):
            continue
        if text.startswith("["):
            section = text.strip("[] ").lower()
        elif section == "datafilelist":
            if not (match := _LISTED_FILE.fullmatch(text)):
                raise InputError(f"{name}, line {line}: a data file is listed as a number and its name in quotes")
            if int(match[1]) % 2:  # the lowest bit switches the file on
                project.files.append((line, match[2]))
            else:
                project.switched_off.append(LostRecords(name, f"data file {match[2]}, which is switched off", 1, line))
        elif section == "instrumentlibrary" and key == "instrument_name":
            instrument = value.strip('"').casefold()
            library[instrument] = {}
            if len(library) > _MOST_INSTRUMENTS:
                raise InputError(
                    f"{name}, line {line}: the library is over the limit of {_MOST_INSTRUMENTS} instruments"
                )
        elif section in sections or (section == "instrumentlibrary" and library):
            values = sections[section] if section in sections else library[instrument]
            values[key.lower()] = (line, value)
            known = project_keys.ADJUSTMENT_KEYS if section == "adjustment" else project_keys.INSTRUMENT_KEYS
            if not _account_for(project, known, key.lower(), value, f"{name}, line {line}"):
                unknown.setdefault(key[:40], line)
        elif text and not project_keys.OUTPUT_SECTIONS.fullmatch(section):
            unknown.setdefault(key[:40], line)
    if unknown:
        keys = listing((f"{key} (line {line})" for key, line in unknown.items()), 12)
        what = f"{counted(len(unknown), 'setting')} of the project that Setka does not know"
        project.unapplied[""] = UnappliedSetting(what, f"{name}: not applied: {what}: {keys}")
    _adjustment(project, _Keys(name, sections["adjustment"]), unit)
    project.defaults = _defaults(project, _Keys(name, sections["instrument"]))
    project.library = {
        instrument_name: _defaults(project, _Keys(name, sections["instrument"] | keys))
        for instrument_name, keys in library.items()
    }
    _note_sigmas_in_feet(project, name)
    if not project.files:
        raise InputError(f"{name}: no data file is switched on under [DataFileList]")
    return project


def _account_for(project: Project, known: Table, key: str, value: str, place: str) -> bool:
    """Keep a warning for a key that is not applied. Returns whether Setka knows the key."""
    entry = project_keys.entry_for(known, key)
    if isinstance(entry, NotApplied) and not entry.is_neutral(value):
        warning = not_applied_warning(entry, value)
        project.unapplied[key] = UnappliedSetting(
            warning.name, f"{place}: {warning.text_with_values([warning.value])}", warning.settled_by
        )
    return entry is not None


def _note_sigmas_in_feet(project: Project, name: str) -> None:
    """Quote the sigmas of a project in feet, since some versions of STAR*NET seem to store them in metres all
    the same.
    """
    if project.unit == "m" or not project.defaults:
        return
    instrument = project.defaults.instrument
    lengths = {
        "distance": instrument.distance,
        "instrument centring": instrument.centring,
        "target centring": instrument.target_centring,
        "height": instrument.height,
        "height difference": project.defaults.rise[0],
    }
    if sigmas := [f"{what} {length / mm:.2f} mm" for what, length in lengths.items() if length]:
        project.notes.append(
            f"{name}: the instrument's sigmas are read in the project's feet, which gives {', '.join(sigmas)}; "
            "check them against STAR*NET's listing"
        )


def _adjustment(project: Project, keys: _Keys, unit: str | None) -> None:
    """Apply the section [Adjustment] to the project."""
    project.dimension = keys.choice("adjustment_type", {"2d": "2d", "3d": "3d", "lev": "lev"}, "")
    project.unit = length_unit(keys.text("linear_units")) if keys.text("linear_units") else unit or "m"
    if project.unit == "feet" and unit in ("ift", "usft"):
        project.unit = unit
    if project.unit not in LENGTH_UNITS:
        raise keys.problem("linear_units", WHICH_FOOT if project.unit else "it is no unit that Setka knows")
    if not keys.text("linear_units") and not unit:
        project.notes.append(f"{keys.name} has no linear_units; metres are assumed, or give --length-unit")
    project.in_gon = keys.choice("angle_output_units", {"dms": False, "gon": True}, False)
    orders: dict[str, bool | None] = {"ne": False, "en": True}
    project.east_first = keys.choice("coordinate_order", orders, None)
    project.from_at_to = keys.choice("angle_station_order", {"atfromto": False, "fromatto": True}, False)
    project.delta = keys.choice("3d_input_mode", {"slope": False, "hor": True}, False)
    project.on_grid = keys.choice("local_or_grid_adjustment", {"0": False, "1": True}, False)
    project.grid_name = keys.text("coordinate_system_name")
    metres = LENGTH_UNITS[project.unit]
    project.scale = 1.0 if project.on_grid else keys.number("scale_factor", 1.0, least=0.5)
    project.elevation = keys.number("project_elevation", 0.0) * metres
    project.geoid = keys.number("geoid_height", 0.0)  # in metres, whatever the project's unit
    project.refraction = 2 * keys.number("index_of_refraction", 0.07)
    if keys.number("gps_factor", 0.0):
        horizontal = keys.number("gps_factor_horiz", 1.0, least=1e-6)
        project.gps_factors = horizontal, keys.number("gps_factor_vert", horizontal, least=1e-6)
    signs: dict[str, bool | None] = {"0": True, "1": False}
    project.west_is_positive = keys.choice("longitude_convention", signs, None)
    if project.west_is_positive is not None and project.on_grid:
        sign = "positive" if project.west_is_positive else "negative"
        convention = f"longitude_convention {keys.text('longitude_convention')}"
        project.statements.append(
            phrase("{convention} is taken to mean that western longitudes are {sign}", convention=convention, sign=sign)
        )
    for key in project_keys.ONLY_IN_LOCAL_JOBS if project.on_grid else project_keys.ONLY_ON_A_GRID:
        project.unapplied.pop(key, None)
    if project.dimension == "lev":
        project.unapplied.pop("local_default_datum", None)
    if abs(keys.number("earth_radius_meters", MEAN_RADIUS) / MEAN_RADIUS - 1) > 0.005:
        raise keys.problem("earth_radius_meters", "Setka's Earth has a radius of 6,371 km")


def _defaults(project: Project, keys: _Keys) -> Defaults:
    """An instrument's sigmas, from the section [Instrument] or from the library."""
    metres = LENGTH_UNITS[project.unit]
    seconds = MILLIGON if project.in_gon else arcsec

    def sigma(kind: str, unit: float) -> float | None:
        value = keys.number(f"{kind}_std_err", least=0) * unit
        return None if math.isnan(value) else value

    def error(key: str, unit: float = metres) -> float:
        return keys.number(key, 0.0, least=0) * unit

    by_turns = keys.choice("level_section_type", {"len": False, "turn": True}, False)
    height = error("vertical_centering_error")
    instrument = Instrument(
        distance=sigma("distance", metres),
        per_length=error("edm_ppm", ppm),
        direction=sigma("direction", seconds),
        angle=sigma("angle", seconds),
        azimuth=sigma("azimuth", seconds),
        zenith=sigma("zenith", seconds),
        centring=error("instrument_centering_error"),
        target_centring=error("target_centering_error"),
        height=height,
        levelling=None if by_turns else sigma("level", km**0.5),  # per √m in any project
    )
    given = frozenset(key.removesuffix("_std_err") for key in keys.values if keys.text(key))
    rise = error("delta_elev_std_err"), error("delta_elev_ppm", ppm), height
    return Defaults(instrument, given, rise, (sigma("level", metres) or math.nan) if by_turns else None)
