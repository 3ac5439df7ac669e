"""Read a table of points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.formats.tables.block import Block
from setka.formats.tables.earth import on_earth
from setka.formats.tables.vocabulary import ALL_GIVEN, COMPONENT_WORDS, FLAGS, ROLES, SINGLE_AXES
from setka.network.builder import Builder
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import COMPONENT_OF_AXIS, VERTICAL, Role
from setka.network.observations import Observations
from setka.network.points import EARTH_COLUMNS, GEOCENTRIC, GEODETIC, MOTION, Points
from setka.network.tables import Correlations
from setka.support.arrays import Floats, Indices, Mask, Texts
from setka.support.wording import listing
from setka.units import mm

ROLE_CHOICES = "measured, fixed, weighted, consider or off"
_SAME_PLACE, _ANOTHER_PLACE = 1e-5, 1.0  # in metres
_EARTH_OF_COMPONENT = np.zeros((2, EARTH_COLUMNS), bool)  # which columns of `Points.earth` give each component
_EARTH_OF_COMPONENT[:, GEODETIC] = [[True, True, False], [False, False, True]]
_EARTH_OF_COMPONENT[0, GEOCENTRIC] = True
_EARTH_OF_COMPONENT[0, MOTION] = True


def coordinates_of(block: Block) -> tuple[Texts, Floats, Floats]:
    """The ids, the coordinates and their sigmas, in metres."""
    ids = block.names("id")
    block.fault(ids == "", "the point has no id")
    xyz = _in_metres(block)
    return ids, xyz, axis_sigmas(block, None, ~np.isnan(xyz))


def _in_metres(block: Block) -> Floats:
    """The columns x, y and z in metres. A table of results in feet names its unit in the column coordinate_unit."""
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
        header_unit = columns[0].length_unit if columns else None
        size = np.array([reading.size_of(header_unit or LENGTH_UNITS[reading.length_unit or "m"])])
    if not reading.coordinate_unit and not np.isnan(xyz).all():
        reading.coordinate_unit = next((name for name, metres in LENGTH_UNITS.items() if metres == size[0]), "m")
        reading.bare_coordinates = not columns[0].length_unit and "coordinate_unit" not in block
    return np.asarray(xyz)


def axis_sigmas(block: Block, where: Mask | None, given: Mask | bool) -> Floats:
    """Three sigmas for each row, in metres: from sx, sy and sz, or else from 'sigma' for each axis that is `given`."""
    by_axis = np.stack([block.numbers(f"s{axis}", mm, where) for axis in "xyz"], axis=1)
    return np.where(np.isnan(by_axis) & given, block.numbers("sigma", mm, where)[:, None], by_axis)


def correlate_axes(block: Block, builder: Builder, rows: Indices, sigma: Floats) -> None:
    """Correlate the axes by the columns cxy, cxz and cyz, which are in mm².

    `rows` has the three observations of each row of the table, with -1 where an axis has none.
    """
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
    """The points of one table, for comparing them with those of another."""

    block: Block
    xyz: Floats
    earth: Floats
    fixed: Mask
    uncertain: Mask  # which coordinates have a sigma

    def is_control(self, row: int, axes: Indices | slice = slice(None)) -> bool:
        return bool((self.fixed[row, axes] | self.uncertain[row, axes]).any())

    def forms(self, row: int) -> Floats:
        """A point's plane, geodetic and geocentric coordinates as three rows, all scaled to about metres."""
        earth = self.earth[row] if self.earth.size else np.full(EARTH_COLUMNS, np.nan)
        return np.stack([self.xyz[row], earth[GEODETIC] * [MEAN_RADIUS, MEAN_RADIUS, 1], earth[GEOCENTRIC]])

    def place(self, row: int) -> str:
        return f"{self.block.reading.files[self.block.file]}, line {self.block.lines[row]}"


class PointReader:
    """Adds tables of points to a builder."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._seen: list[dict[str, tuple[_Listing, int]]] = [{}, {}]  # by component: the table and row of each point
        self.labels: dict[str, int] = {}
        self.lists_new_points = False  # whether any listed point is not control
        self._has_guesses = False

    def add(self, block: Block) -> None:
        """Add the points of a table. The sigmas of control become observations of its coordinates."""
        builder = self._builder
        ids, xyz, sigma = coordinates_of(block)
        earth = on_earth(block, xyz)
        points = replace(Points.blank(ids), xyz=xyz, earth=earth)
        given = points.given
        if earth.size:
            sigma = axis_sigmas(block, None, given)
        has_component = np.stack([given[:, :2].any(axis=1), given[:, 2]], axis=1)
        has_sigma = ~np.isnan(sigma)
        role = block.keywords("role", ROLES, ROLE_CHOICES, Role.MEASURED)
        fixed = _axes(block, "fix", has_component, COMPONENT_WORDS | SINGLE_AXES, "xy, z, xyz, north, east or empty")
        datum = _axes(block, "datum", has_component, COMPONENT_WORDS, "xy, z, xyz or empty")[:, 1:]
        _note_letters(block)
        # The role 'fixed' alone fixes all the coordinates that the point has.
        is_fixed_by_role = (role == Role.FIXED) & ~fixed.any(axis=1) & ~has_sigma.any(axis=1)
        fixed |= is_fixed_by_role[:, None] & has_component[:, COMPONENT_OF_AXIS]
        _check_roles(block, role, fixed, has_sigma)
        is_control = fixed | has_sigma

        superseded = self._settle_repeats(_Listing(block, xyz, earth, fixed, has_sigma), ids, has_component)
        only_geoid = ~has_component.any(axis=1) & ~np.isnan(earth).all(axis=1)
        self.lists_new_points |= bool((~only_geoid & ~is_control.any(axis=1)).any())
        named = ids != ""
        sound = ~block.faulty
        numbers = np.full(len(block), -1)
        numbers[named] = builder.point_numbers(ids[named].tolist())
        new = named & ~superseded.any(axis=1)
        builder.set_points(numbers[new], file=block.file, line=block.lines[new])
        _keep_descriptions(block, ids)
        cost = block.numbers("cost")
        priced = named & ~np.isnan(cost)
        builder.set_points(numbers[priced], cost=cost[priced])

        # Only the filled cells are set, so that another row can give the rest of a point.
        taken = {"xyz": np.where(superseded[:, COMPONENT_OF_AXIS], np.nan, xyz), "earth": earth.copy()}
        if earth.size:
            taken["earth"][superseded @ _EARTH_OF_COMPONENT] = np.nan
        for name, cells in {**taken, "fixed": fixed, "datum": datum}.items():
            is_filled = cells if cells.dtype == bool else ~np.isnan(cells)
            row, column = np.nonzero(is_filled & sound[:, None])
            if len(row):
                builder.set_points((numbers[row], column), **{name: cells[row, column]})

        guessed = (
            _axes(block, "guessed", has_component, COMPONENT_WORDS, "xy, z, xyz or empty")[:, 1:] & ~is_control[:, 1:]
        )
        carried = (block.keywords("carried", FLAGS, "yes or no") > 0) & ~is_control[:, 2]
        self._has_guesses |= bool(guessed.any() or carried.any())
        if self._has_guesses:  # this table's coordinates may replace guesses of an earlier one
            row, component = np.nonzero(has_component & ~superseded & sound[:, None])
            builder.set_points((numbers[row], component), guessed=guessed[row, component])
            with_height = row[component == VERTICAL]
            builder.set_points(numbers[with_height], carried=carried[with_height])

        row, axis = np.nonzero(has_sigma & sound[:, None])
        default_roles = np.where(fixed[row, axis], Role.FIXED, Role.WEIGHTED)
        roles = np.where(role[row] == Role.MEASURED, default_roles, role[row])
        groups = builder.group_numbers([name or "control" for name in block.names("group")[row]])
        control = points.control_columns(row, axis) | {"start": numbers[row], "sigma": sigma[row, axis]}
        added = np.full(xyz.shape, -1)
        added[row, axis] = builder.add_observations(
            Observations.of(len(row), **control, role=roles, group=groups, file=block.file, line=block.lines[row])
        )
        correlate_axes(block, builder, added, sigma)
        self.labels |= {f"{ids[i]}.{'xyz'[j]}": int(added[i, j]) for i, j in zip(row, axis, strict=True)}

    def _settle_repeats(self, current: _Listing, ids: Texts, has_component: Mask) -> Mask:
        """Check the points that were listed before. Returns which components keep their earlier coordinates.

        A point may have its horizontal position in one row and its height in another. If one file has it as control,
        another may list it with start values, or as the same fixed point. Any other repeat is a fault.
        """
        superseded = np.zeros(has_component.shape, bool)
        elsewhere: dict[str, str] = {}
        for component, seen in enumerate(self._seen):
            axes = np.flatnonzero(component == COMPONENT_OF_AXIS)
            for row in np.flatnonzero(has_component[:, component] & ~current.block.faulty).tolist():
                earlier, first = seen.setdefault(ids[row], (current, row))
                if first == row and earlier is current:
                    continue
                distance = np.fmax.reduce(np.abs(current.forms(row) - earlier.forms(first))[:, axes], axis=None)
                is_control = current.is_control(row, axes)
                was_control = earlier.is_control(first, axes)
                alike = current.fixed[row, axes].all() and earlier.fixed[first, axes].all() and distance < _SAME_PLACE
                clash = is_control and was_control and (not alike or current.uncertain[row, axes].any())
                if (
                    clash
                    or earlier.block.file == current.block.file
                    or not (current.is_control(row) or earlier.is_control(first))
                ):
                    current.block.fault(
                        row, f"point {ids[row]} is listed twice; the first time is {earlier.place(first)}"
                    )
                    continue
                superseded[row, component] = was_control or not (is_control or current.is_control(row))
                if not superseded[row, component]:
                    seen[ids[row]] = (current, row)
                    number = self._builder.index[ids[row]]
                    self._builder.set_points((number, axes), xyz=np.nan)
                    if earlier.earth.size:
                        self._builder.set_points((number, _EARTH_OF_COMPONENT[component]), earth=np.nan)
                if distance > _ANOTHER_PLACE:
                    elsewhere[ids[row]] = (
                        f"{current.place(row)}: point {ids[row]} lies {distance:,.1f} m from where "
                        f"{earlier.place(first)} has it"
                    )
        if elsewhere:
            (_, example), *others = elsewhere.items()
            more = f", and so do {listing(name for name, _ in others)}" if others else ""
            current.block.reading.notes.append(f"{example}{more}; the control's coordinates count")
        return superseded


def _keep_descriptions(block: Block, ids: Texts) -> None:
    """Keep each point's code and description, as one text."""
    if "code" in block or "description" in block:
        for name, code, text in zip(ids, block.names("code"), block.names("description"), strict=True):
            if code or text:
                block.reading.descriptions.setdefault(name, " ".join(dict.fromkeys((code, text))).strip())


def _axes(block: Block, name: str, has_component: Mask, words: dict[str, int], choices: str) -> Mask:
    """Which of x, y and z a column such as 'fix' names in each row. 'yes' names all the coordinates that the
    point has.
    """
    code = block.keywords(name, words, choices)[:, None]
    all_given = (has_component | ~has_component.any(axis=1, keepdims=True))[:, COMPONENT_OF_AXIS]
    return np.where(code == ALL_GIVEN, all_given, code & [1, 2, 4] > 0)


def _note_letters(block: Block) -> None:
    """Warn of 'y' and 'n' under 'fix'. They mean yes and no, but look like the names of axes."""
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


def _check_roles(block: Block, role: Indices, fixed: Mask, has_sigma: Mask) -> None:
    """Report the roles that do not fit a point's sigmas and fixed axes."""
    needs_sigma = np.isin(role, [Role.WEIGHTED, Role.CONSIDER])
    block.fault(
        needs_sigma & ~has_sigma.any(axis=1) & ~block.faulty, "with this role the point needs sigmas: sx, sy or sz"
    )
    is_fixed_with_sigma = (has_sigma & fixed).any(axis=1)
    block.fault(needs_sigma & is_fixed_with_sigma, "'fix' contradicts the role")
    has_unused_sigma = is_fixed_with_sigma & (role == Role.MEASURED)
    if has_unused_sigma.any():
        block.reading.notes.append(
            f"{block.reading.files[block.file]}, line {block.lines[has_unused_sigma][0]}: a point with both 'fix' and "
            "sigmas is fixed; its sigmas count only with --control weighted or consider"
        )
