"""A table of points into the network."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.formats.tables.block import Block
from setka.formats.tables.earth import on_earth
from setka.formats.tables.vocabulary import ALL_GIVEN, FLAGS, HALVES, ROLES, SINGLE_AXES
from setka.network.builder import Builder
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import COMPONENT_OF_AXIS, VERTICAL, Role
from setka.network.observations import Observations
from setka.network.points import EARTH_COLUMNS, GEOCENTRIC, GEODETIC, Points
from setka.network.tables import Correlations
from setka.support.arrays import Array, Floats, Indices, Mask, Texts
from setka.support.wording import listing
from setka.units import mm

ROLE_CHOICES = "measured, fixed, weighted, consider or off"
_SAME_PLACE, _ANOTHER_PLACE = 1e-5, 1.0  # m
_EARTH_OF_HALF = np.zeros((2, EARTH_COLUMNS), bool)
_EARTH_OF_HALF[:, GEODETIC] = [[True, True, False], [False, False, True]]
_EARTH_OF_HALF[0, GEOCENTRIC] = True


def coordinates_of(block: Block) -> tuple[Texts, Floats, Floats]:
    """Ids, coordinates and their sigmas."""
    ids = block.names("id")
    block.fault(ids == "", "the point has no id")
    xyz = _in_metres(block)
    return ids, xyz, axis_sigmas(block, None, ~np.isnan(xyz))


def _in_metres(block: Block) -> Floats:
    """A result in feet names its unit in a column, so that its x and y keep their names."""
    reading = block.reading
    columns = [block.header.columns[axis] for axis in "xyz" if axis in block]
    if "coordinate_unit" in block:
        names = list(LENGTH_UNITS)
        unit = block.keywords("coordinate_unit", {name: names.index(name) for name in names}, "m, ift or usft")
        size = np.array(list(LENGTH_UNITS.values()))[unit]
        xyz = np.stack([block.numbers(axis) for axis in "xyz"], axis=1) * size[:, None]
        block.fault(np.full(len(block), any(column.length_unit for column in columns)), "the header has a unit too")
    else:
        xyz = np.stack([block.lengths(axis) for axis in "xyz"], axis=1)
        own = columns[0].length_unit if columns else None
        size = np.array([reading.size_of(own or LENGTH_UNITS[reading.length_unit or "m"])])
    if not reading.coordinate_unit and not np.isnan(xyz).all():
        reading.coordinate_unit = next((name for name, own in LENGTH_UNITS.items() if own == size[0]), "m")
        reading.bare_coordinates = not columns[0].length_unit and "coordinate_unit" not in block
    return np.asarray(xyz)


def axis_sigmas(block: Block, where: Mask | None, given: Mask | bool) -> Floats:
    """(rows, 3) from sx, sy and sz, or else from 'sigma' for each axis that is given."""
    own = np.stack([block.numbers(f"s{axis}", mm, where) for axis in "xyz"], axis=1)
    return np.where(np.isnan(own) & given, block.numbers("sigma", mm, where)[:, None], own)


def correlate_axes(block: Block, builder: Builder, rows: Indices, sigma: Floats) -> None:
    """From the columns cxy, cxz and cyz, in mm². `rows` (table rows, 3) is -1 where an axis has no row."""
    for i, j in ((0, 1), (0, 2), (1, 2)):
        name = f"c{'xyz'[i]}{'xyz'[j]}"
        covariance = block.numbers(name) * mm**2
        given = np.nan_to_num(covariance) != 0
        usable = (rows[:, i] >= 0) & (rows[:, j] >= 0) & ~np.isnan(sigma[:, i] + sigma[:, j])
        block.fault(given & ~usable & ~block.faulty, f"'{name}' needs the sigmas of both its axes")
        kept = given & usable & (sigma[:, i] > 0) & (sigma[:, j] > 0)
        with np.errstate(over="ignore"):
            builder.correlate(
                Correlations(rows[kept, i], rows[kept, j], covariance[kept] / sigma[kept, i] / sigma[kept, j])
            )


class _Listing(NamedTuple):
    block: Block
    xyz: Array
    earth: Array
    fixed: Array
    uncertain: Array

    def is_control(self, row: int, axes: Indices | slice = slice(None)) -> bool:
        return bool((self.fixed[row, axes] | self.uncertain[row, axes]).any())

    def forms(self, row: int) -> Floats:
        """The position in each form, in about metres."""
        earth = self.earth[row] if self.earth.size else np.full(EARTH_COLUMNS, np.nan)
        return np.stack([self.xyz[row], earth[GEODETIC] * [MEAN_RADIUS, MEAN_RADIUS, 1], earth[GEOCENTRIC]])

    def place(self, row: int) -> str:
        return f"{self.block.reading.files[self.block.file]}, line {self.block.lines[row]}"


class PointReader:
    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._seen: list[dict[str, tuple[_Listing, int]]] = [{}, {}]  # where each half was given
        self.labels: dict[str, int] = {}
        self.lists_new_points = False
        self._has_guesses = False

    def add(self, block: Block) -> None:
        builder = self._builder
        ids, xyz, sigma = coordinates_of(block)
        earth = on_earth(block, xyz)
        given = (points := replace(Points.blank(ids), xyz=xyz, earth=earth)).given
        sigma = axis_sigmas(block, None, given) if earth.size else sigma
        has = np.stack([given[:, :2].any(axis=1), given[:, 2]], axis=1)
        role = block.keywords("role", ROLES, ROLE_CHOICES, Role.MEASURED)
        fixed = _axes(block, "fix", has, HALVES | SINGLE_AXES, "xy, z, xyz, north, east or empty")
        datum = _axes(block, "datum", has, HALVES, "xy, z, xyz or empty")[:, 1:]
        _note_letters(block)
        uncertain = ~np.isnan(sigma)
        fixed |= (
            (role == Role.FIXED)[:, None]
            & has[:, COMPONENT_OF_AXIS]
            & ~fixed.any(axis=1, keepdims=True)
            & ~uncertain.any(axis=1, keepdims=True)
        )
        needs_sigma = np.isin(role, [Role.WEIGHTED, Role.CONSIDER])
        block.fault(
            needs_sigma & ~uncertain.any(axis=1) & ~block.faulty, "with this role the point needs sigmas: sx, sy or sz"
        )
        block.fault((needs_sigma[:, None] & uncertain & fixed).any(axis=1), "'fix' contradicts the role")
        both = (uncertain & fixed).any(axis=1) & (role == Role.MEASURED)
        if both.any():
            block.reading.notes.append(
                f"{block.reading.files[block.file]}, line {block.lines[both][0]}: a point with both 'fix' and sigmas "
                "is fixed; its sigmas count only with --control weighted or consider"
            )
        yielded = self._settle_repeats(_Listing(block, xyz, earth, fixed, uncertain), ids, has)
        only_geoid = ~has.any(axis=1) & ~np.isnan(earth).all(axis=1)
        self.lists_new_points |= bool((~only_geoid & ~fixed.any(axis=1) & ~uncertain.any(axis=1)).any())

        named = ids != ""
        sound = ~block.faulty
        numbers = np.full(len(block), -1)
        numbers[named] = builder.point_numbers(ids[named].tolist())
        new = named & ~yielded.any(axis=1)
        cost = block.numbers("cost")
        builder.set_points(numbers[new], file=block.file, line=block.lines[new])
        builder.set_points(numbers[priced := named & ~np.isnan(cost)], cost=cost[priced])
        taken = {"xyz": np.where(yielded[:, COMPONENT_OF_AXIS], np.nan, xyz), "earth": earth.copy()}
        if earth.size:
            taken["earth"][yielded @ _EARTH_OF_HALF] = np.nan
        for name, cells in {**taken, "fixed": fixed, "datum": datum}.items():
            row, column = np.nonzero((cells if cells.dtype == bool else ~np.isnan(cells)) & sound[:, None])
            if len(row):
                builder.set_points((numbers[row], column), **{name: cells[row, column]})

        guessed = _axes(block, "guessed", has, HALVES, "xy, z, xyz or empty")[:, 1:] & ~(fixed | uncertain)[:, 1:]
        carried = (block.keywords("carried", FLAGS, "yes or no") > 0) & ~(fixed | uncertain)[:, 2]
        self._has_guesses |= bool(guessed.any() or carried.any())
        if self._has_guesses:  # this listing's coordinates may replace those of an earlier one
            row, half = np.nonzero(has & ~yielded & sound[:, None])
            builder.set_points((numbers[row], half), guessed=guessed[row, half])
            builder.set_points(numbers[row[half == VERTICAL]], carried=carried[row[half == VERTICAL]])

        row, axis = np.nonzero(uncertain & sound[:, None])
        roles = np.where(role[row] == Role.MEASURED, np.where(fixed[row, axis], Role.FIXED, Role.WEIGHTED), role[row])
        groups = builder.group_numbers([name or "control" for name in block.names("group")[row]])
        control = points.control_columns(row, axis) | {"start": numbers[row], "sigma": sigma[row, axis]}
        added = np.full(xyz.shape, -1)
        added[row, axis] = builder.add_observations(
            Observations.of(len(row), **control, role=roles, group=groups, file=block.file, line=block.lines[row])
        )
        correlate_axes(block, builder, added, sigma)
        self.labels |= {f"{ids[i]}.{'xyz'[j]}": int(added[i, j]) for i, j in zip(row, axis, strict=True)}

    def _settle_repeats(self, own: _Listing, ids: Texts, has: Mask) -> Mask:
        """Which halves give way to an earlier listing.

        A point may have its plan position in one row and its height in another. And if one file has it as
        control, another may list it with start values, or as the same fixed point.
        """
        yielded = np.zeros(has.shape, bool)
        elsewhere: dict[str, str] = {}
        for half, seen in enumerate(self._seen):
            axes = np.flatnonzero(half == COMPONENT_OF_AXIS)
            for row in np.flatnonzero(has[:, half] & ~own.block.faulty).tolist():
                other, first = seen.setdefault(ids[row], (own, row))
                if first == row and other is own:
                    continue
                off = np.fmax.reduce(np.abs(own.forms(row) - other.forms(first))[:, axes], axis=None)
                new = own.is_control(row, axes)
                old = other.is_control(first, axes)
                alike = own.fixed[row, axes].all() and other.fixed[first, axes].all() and off < _SAME_PLACE
                clash = new and old and (not alike or own.uncertain[row, axes].any())
                if clash or other.block.file == own.block.file or not (own.is_control(row) or other.is_control(first)):
                    own.block.fault(row, f"point {ids[row]} is listed twice; the first time is {other.place(first)}")
                    continue
                yielded[row, half] = old or not (new or own.is_control(row))
                if not yielded[row, half]:
                    seen[ids[row]] = (own, row)
                    number = self._builder.index[ids[row]]
                    self._builder.set_points((number, axes), xyz=np.nan)
                    if other.earth.size:
                        self._builder.set_points((number, _EARTH_OF_HALF[half]), earth=np.nan)
                if off > _ANOTHER_PLACE:
                    elsewhere[ids[row]] = (
                        f"{own.place(row)}: point {ids[row]} lies {off:,.1f} m from where {other.place(first)} has it"
                    )
        if elsewhere:
            (_, example), *others = elsewhere.items()
            more = f", and so do {listing(name for name, _ in others)}" if others else ""
            own.block.reading.notes.append(f"{example}{more}; the control's coordinates count")
        return yielded


def _axes(block: Block, name: str, has: Mask, words: dict[str, int], choices: str) -> Mask:
    code = block.keywords(name, words, choices)[:, None]
    all_given = (has | ~has.any(axis=1, keepdims=True))[:, COMPONENT_OF_AXIS]
    return np.where(code == ALL_GIVEN, all_given, code & [1, 2, 4] > 0)


def _note_letters(block: Block) -> None:
    """'y' and 'n' are yes and no, but they look like the names of axes."""
    cells = block.texts("fix")
    letters = {text.casefold() for text in set(cells)} & {"y", "n"}
    if not letters:
        return
    letter = max(letters)
    lines = block.lines[[cell.casefold() == letter for cell in cells]]
    meaning = {
        "y": "yes, which holds all of the point's coordinates; write 'yes', or 'east' to hold y alone",
        "n": "no; write 'no', or 'north' to hold x alone",
    }
    where = f"{block.reading.files[block.file]}, {listing((f'line {line}' for line in lines), 8)}"
    block.reading.notes.append(f"{where}: '{letter}' under 'fix' is read as {meaning[letter]}")
