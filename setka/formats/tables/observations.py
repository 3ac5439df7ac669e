"""Read a table of observations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.formats.tables import numbers
from setka.formats.tables.block import Block
from setka.formats.tables.points import ROLE_CHOICES, axis_sigmas, correlate_axes
from setka.formats.tables.vocabulary import ECEF_VECTOR, FLAGS, PACKED, ROLES, TYPES, VECTOR
from setka.network.angles import BareUnit
from setka.network.builder import Builder
from setka.network.kinds import (
    ANGULAR,
    FLAT_KIND,
    IS_BASELINE,
    IS_COORDINATE,
    IS_GEOCENTRIC,
    IS_VECTOR,
    KIND_NAMES,
    OF_ONE_POINT,
    Face,
    Kind,
    Role,
    Surface,
)
from setka.network.observations import Observations
from setka.support.arrays import Array, Floats, Indices, Integers, Mask, Texts
from setka.units import arcsec, cc, deg, gon, mm

_TYPE_CHOICES = "distance, direction, angle, azimuth, dh, slope, zenith, vector or ecef_vector"
_NO_TYPE = -2
_COMPONENT = IS_VECTOR | IS_BASELINE
_HAS_A_FRAME = IS_GEOCENTRIC | np.isin(np.arange(len(Kind)), [Kind.LATITUDE, Kind.LONGITUDE, Kind.ELLIPSOIDAL_HEIGHT])
_FACES = {"read": Face.ONE, "turned": Face.TWO}
_SURFACES = {word: Surface.GROUND if flag else Surface.GRID for word, flag in FLAGS.items()}
_BARE_UNITS = {deg: BareUnit.DEG, gon: BareUnit.GON, PACKED: BareUnit.DMS}
_SHORTEST_LIKELY_SECTION = 10.0  # m


class _Entries(NamedTuple):
    """The observations in a table. One row may contain several, such as a direction and a distance."""

    row: Indices  # of the table
    kind: Integers
    value: Floats  # in metres or radians
    sigma: Floats
    bare_unit: Integers  # a `BareUnit`, for an angle that was written as a plain number


class ObservationReader:
    """Adds tables of observations to a builder."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self.labels: dict[str, int] = {}  # the observation of each label, or -1 if several have it
        self.in_gon = False
        self._setups = 0

    def add(self, block: Block) -> None:
        """Add the observations of a table, except those in faulty rows."""
        builder = self._builder
        entries, vector_sigmas = self._entries(block)
        row, kind, value, sigma, bare_unit = entries
        start, end, back = _ends(block, row, kind)
        role = block.keywords("role", ROLES, ROLE_CHOICES, Role.MEASURED)[row]
        is_position = (IS_COORDINATE | IS_GEOCENTRIC & OF_ONE_POINT)[kind]
        role[is_position & (role == Role.MEASURED)] = Role.WEIGHTED
        sigma[(role == Role.FIXED) & (sigma == 0)] = np.nan
        columns = {"kind": kind, "value": value, "sigma": sigma, "role": role, "line": block.lines[row]}
        columns |= _details(block, row, kind) | {"bare_unit": bare_unit}
        is_labelled = np.bincount(row, _HAS_A_FRAME[kind], len(block)) > 0
        columns["label"] = np.where(_HAS_A_FRAME[kind], block.labels(is_labelled)[row], -1)
        group, label, set_name = (
            block.names(name)[row] if name in block else None for name in ("group", "label", "set")
        )

        sound = np.flatnonzero(~block.faulty[row])
        for name, ids in (("start", start), ("end", end), ("back", back)):
            columns[name] = np.full(len(row), -1)
            named = sound[ids[sound] != ""]
            columns[name][named] = builder.point_numbers(ids[named].tolist())
        # Each change of the station starts a new set-up.
        setup = self._setups + np.cumsum(np.diff(columns["start"], prepend=-2) != 0)
        self._setups = int(setup.max(initial=self._setups))
        observations = Observations.of(len(row), file=block.file, setup=setup, **columns)
        if len(sound) < len(row):
            observations = observations.take(sound)

        groups = builder.default_groups(observations.kind)
        if group is not None:
            has_group = group[sound] != ""
            groups[has_group] = builder.group_numbers(group[sound][has_group].tolist())
        is_direction = observations.kind == Kind.DIRECTION
        directions = sound[is_direction]
        set_keys = start[directions] if set_name is None else zip(start[directions], set_name[directions], strict=True)
        observations.set[is_direction] = builder.new_sets(list(set_keys))
        added = builder.add_observations(replace(observations, group=groups))

        components_in_row = np.bincount(row, _COMPONENT[kind], len(block))
        in_vector = _COMPONENT[observations.kind] & (components_in_row[row[sound]] == 3)
        vectors = np.full((len(block), 3), -1)
        vectors[row[sound][in_vector], FLAT_KIND[observations.kind[in_vector]] - Kind.DX] = added[in_vector]
        correlate_axes(block, builder, vectors, vector_sigmas)
        if label is not None:
            shares_row = np.bincount(row, minlength=len(block))[row] > 1
            self._add_labels(label[sound], kind[sound], shares_row[sound], added)

    def _add_labels(self, labels: Texts, kind: Integers, shares_row: Mask, observations: Indices) -> None:
        """Remember the labels. Observations that share a row are told apart by their kind, as in 'o7.distance'."""
        for entry in np.flatnonzero(labels != ""):
            name = f"{labels[entry]}.{KIND_NAMES[kind[entry]]}" if shares_row[entry] else labels[entry]
            self.labels[name] = -1 if name in self.labels else int(observations[entry])

    def _entries(self, block: Block) -> tuple[_Entries, Floats]:
        """The observations in the order of their rows, and the three sigmas of each row that is a vector."""
        kinds = block.keywords("type", TYPES, _TYPE_CHOICES, _NO_TYPE)
        has_components = block.filled("dx") | block.filled("dy") | block.filled("dz")
        kinds[(kinds == _NO_TYPE) & has_components] = VECTOR
        is_vector = (kinds == VECTOR) | (kinds == ECEF_VECTOR)
        is_scalar = kinds >= 0
        parts = [self._scalars(block, "value", "sigma", is_scalar, kinds)]
        is_used = is_scalar | is_vector

        # A table in the form of a field book has no type, but a column for each kind.
        column_kinds = [kind for kind in Kind if kind < Kind.DX and KIND_NAMES[kind] in block]
        if "sigma" in block and len(column_kinds) > 1:
            cause = f"with several kinds a row, name each sigma: sigma_{KIND_NAMES[column_kinds[0]]}"
            block.reading.fault(block.file, block.header_line, cause)
        for kind in column_kinds:
            name = KIND_NAMES[kind]
            sigma_column = f"sigma_{name}" if f"sigma_{name}" in block else "sigma"
            is_present = block.filled(name)
            title = block.header.columns[name].title
            block.fault(is_present & is_scalar, f"the row has both a type and a value under '{title}'")
            parts.append(self._scalars(block, name, sigma_column, is_present, np.full(len(block), kind)))
            is_used |= is_present
        block.fault(~is_used & ~block.faulty, f"the row has no type: {_TYPE_CHOICES}")
        block.fault(
            is_vector & block.filled("value") | is_scalar & has_components,
            "a vector's values go under dx, dy and dz, and no other's do",
        )

        vector_sigmas = np.full((len(block), 3), np.nan)
        if is_vector.any():
            vector_sigmas = axis_sigmas(block, is_vector, True)
            rows = np.flatnonzero(is_vector)
            first_kind = np.where(kinds[rows] == VECTOR, Kind.DX, Kind.ECEF_DX)
            no_unit = np.zeros(len(rows), np.int8)
            for axis, name in enumerate(("dx", "dy", "dz")):
                parts.append(
                    _Entries(rows, first_kind + axis, block.lengths(name)[rows], vector_sigmas[rows, axis], no_unit)
                )

        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return _Entries(*(column[order] for column in columns)), vector_sigmas

    def _scalars(self, block: Block, values: str, sigmas: str, where: Mask, kinds: Integers) -> _Entries:
        """Read the columns named `values` and `sigmas` in the rows `where`.

        A bare sigma is in millimetres for a length, in cc for an angle in gon, and in seconds for any other angle.
        """
        angular = where & ANGULAR[np.maximum(kinds, 0)]
        value = block.lengths(values, where & ~angular)
        sigma = block.numbers(sigmas, mm, where & ~angular)
        bare_unit = np.zeros(len(block), np.int8)
        if angular.any():
            header_unit = block.header.columns[values].angle_unit if values in block else None
            if header_unit and block.reading.angles not in (None, header_unit):
                cause = "the header's unit of angles is not the one given with --angles"
                block.reading.fault(block.file, block.header_line, cause)
            unit = header_unit or block.reading.angles
            in_gon = np.full(len(block), unit == gon)
            angles = block.parsed(values, np.flatnonzero(angular), lambda text: numbers.angle(text, unit))
            for row, (radians, written_unit) in angles:
                value[row] = radians
                in_gon[row] = written_unit == gon
            if unit in _BARE_UNITS:
                bare_unit[angular & np.fromiter(map(numbers.is_bare, block.texts(values)), bool)] = _BARE_UNITS[unit]
            if unit is None and (in_gon & angular).any():  # a bare zero among angles in gon is in gon too
                in_gon |= (value == 0) & np.array([text.strip("0.,") == "" for text in block.texts(values)])
            for chosen, sigma_unit in ((angular & in_gon, cc), (angular & ~in_gon, arcsec)):
                sigma[chosen] = block.numbers(sigmas, sigma_unit, chosen, angular=True)[chosen]
            self.in_gon |= bool((in_gon & angular).any())
        return _Entries(np.flatnonzero(where), kinds[where], value[where], sigma[where], bare_unit[where])


def _ends(block: Block, row: Indices, kind: Integers) -> tuple[Texts, Texts, Texts]:
    """The names of each observation's station, target and backsight. Missing and surplus names are reported."""
    start, end, back = (block.names(name)[row] for name in ("from", "to", "backsight"))
    if "at" in block:  # an angle may be written as: at, from, to
        station = block.names("at")[row]
        has_station = station != ""
        back = np.where(has_station & (back == "") & (start != station), start, back)
        start = np.where(has_station, station, start)
    with_angle = np.bincount(row, kind == Kind.ANGLE, len(block))[row] > 0
    for faulty, cause in (
        (start == "", "'from' is empty"),
        ((end == "") & ~OF_ONE_POINT[kind], "'to' is empty"),
        ((end != "") & OF_ONE_POINT[kind], "a coordinate has a point under 'from' and none under 'to'"),
        (
            (back == "") & (kind == Kind.ANGLE),
            "an angle needs a 'backsight': it runs at 'from', clockwise from there to 'to'",
        ),
        ((back != "") & ~with_angle, "only an angle has a backsight"),
    ):
        block.fault((np.bincount(row, faulty, len(block)) > 0) & ~block.faulty, cause)
    return start, end, np.where(kind == Kind.ANGLE, back, "")


def _details(block: Block, row: Indices, kind: Integers) -> dict[str, Array]:
    """The optional columns of each observation, such as heights, length and cost, by their names in `Observations`."""
    instrument, target = (_heights(block, name)[row] for name in ("hi", "ht"))
    between_marks = (kind == Kind.DH) | _COMPONENT[kind]
    unreduced = (np.nan_to_num(instrument) != np.nan_to_num(target)) & between_marks
    block.fault(
        np.bincount(row, unreduced, len(block)),
        "'hi' and 'ht' apply to slope distances and zenith angles; reduce this row to the marks",
    )
    length = block.lengths("length")
    if (
        np.nanmax(length, initial=0) > 0
        and np.nanmax(length) < _SHORTEST_LIKELY_SECTION
        and not block.header.columns["length"].length_unit
        and not block.reading.length_unit
    ):
        block.reading.notes.append(
            f"{block.reading.files[block.file]}: 'length' is read in metres; for kilometres write 'length (km)'"
        )
    cost = block.numbers("cost")[row]
    # For a z, 'no' under 'reduce' means that the value is an offset from its point's height.
    surface = block.keywords("reduce", _SURFACES, "yes or no")[row]
    return {
        "start_height": np.where(between_marks, np.nan, instrument),
        "end_height": target,
        "length": length[row],
        "setup_count": block.numbers("setups")[row],
        "face": np.where(kind == Kind.DIRECTION, block.keywords("in_face_one", _FACES, "read or turned")[row], 0),
        "surface": np.where(IS_COORDINATE[kind], Surface.BY_ROLE, surface),
        "is_offset": (kind == Kind.Z) & (surface == Surface.GRID),
        "cost": np.where(np.isnan(cost), 1.0, cost),
        "required": block.keywords("required", FLAGS, "yes or no")[row],
    }


def _heights(block: Block, name: str) -> Floats:
    """Instrument or target heights in metres.

    An empty column is all 0. An empty cell among filled ones is NaN, and is settled with the field book.
    """
    heights = block.lengths(name)
    return np.zeros(len(block)) if np.isnan(heights).all() else heights
