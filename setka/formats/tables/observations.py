"""A table of observations into the network."""

from dataclasses import replace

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
_FACES = {"read": Face.ONE, "turned": Face.TWO}
_SURFACES = {word: Surface.GROUND if flag else Surface.GRID for word, flag in FLAGS.items()}
_BARE_UNITS = {deg: BareUnit.DEG, gon: BareUnit.GON, PACKED: BareUnit.DMS}
_SHORTEST_LIKELY_SECTION = 10.0  # m


class ObservationReader:
    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self.labels: dict[str, int] = {}
        self.in_gon = False
        self._setups = 0

    def add(self, block: Block) -> None:
        row, kind, value, sigma, bare_unit, axis_sigma = self._entries(block)
        start, end, back = _ends(block, row, kind)
        role = block.keywords("role", ROLES, ROLE_CHOICES, Role.MEASURED)[row]
        role[(IS_COORDINATE | IS_GEOCENTRIC & OF_ONE_POINT)[kind] & (role == Role.MEASURED)] = Role.WEIGHTED
        sigma[(role == Role.FIXED) & (sigma == 0)] = np.nan
        columns = {"kind": kind, "value": value, "sigma": sigma, "role": role, "line": block.lines[row]}
        columns |= _details(block, row, kind) | {"bare_unit": bare_unit}
        group, label, round_ = (block.names(name)[row] if name in block else None for name in ("group", "label", "set"))

        sound = np.flatnonzero(~block.faulty[row])
        builder = self._builder
        for name, ids in (("start", start), ("end", end), ("back", back)):
            columns[name] = np.full(len(row), -1)
            named = sound[ids[sound] != ""]
            columns[name][named] = builder.point_numbers(ids[named].tolist())
        setup = self._setups + np.cumsum(np.diff(columns["start"], prepend=-2) != 0)
        self._setups = int(setup.max(initial=self._setups))
        observations = Observations.of(len(row), file=block.file, setup=setup, **columns)
        observations = observations if len(sound) == len(row) else observations.take(sound)
        groups = builder.default_groups(observations.kind)
        directions = sound[observations.kind == Kind.DIRECTION]
        if group is not None:
            groups[group[sound] != ""] = builder.group_numbers(group[sound][group[sound] != ""].tolist())
        keys = start[directions] if round_ is None else zip(start[directions], round_[directions], strict=True)
        observations.set[observations.kind == Kind.DIRECTION] = builder.new_sets(list(keys))
        added = builder.add_observations(replace(observations, group=groups))

        whole = _COMPONENT[observations.kind] & (np.bincount(row, _COMPONENT[kind], len(block))[row[sound]] == 3)
        triples = np.full((len(block), 3), -1)
        triples[row[sound][whole], FLAT_KIND[observations.kind[whole]] - Kind.DX] = added[whole]
        correlate_axes(block, builder, triples, axis_sigma)
        shares_line = np.bincount(row, minlength=len(block))[row] > 1
        for place in np.flatnonzero(label[sound] != "") if label is not None else ():
            entry = sound[place]
            name = label[entry] + f".{KIND_NAMES[kind[entry]]}" * int(shares_line[entry])  # type: ignore[index]
            self.labels[name] = -1 if name in self.labels else int(added[place])

    def _entries(self, block: Block) -> tuple[Array, ...]:
        """Table row, kind, value, sigma and bare unit of each observation; and the sigmas of each row's vector."""
        kinds = block.keywords("type", TYPES, _TYPE_CHOICES, _NO_TYPE)
        components = block.filled("dx") | block.filled("dy") | block.filled("dz")
        kinds[(kinds == _NO_TYPE) & components] = VECTOR
        is_vector = (kinds == VECTOR) | (kinds == ECEF_VECTOR)
        typed = kinds >= 0
        block.count_frames(kinds == ECEF_VECTOR)
        entries = [self._scalars(block, "value", "sigma", typed, kinds)]
        used = typed | is_vector

        # A field book has no type, but a column for each kind.
        wide = [kind for kind in Kind if kind < Kind.DX and KIND_NAMES[kind] in block]
        if "sigma" in block and len(wide) > 1:
            block.reading.fault(
                block.file, block.header_line, f"with several kinds a row, name each sigma: sigma_{KIND_NAMES[wide[0]]}"
            )
        for kind in wide:
            name = KIND_NAMES[kind]
            own_sigma = f"sigma_{name}" if f"sigma_{name}" in block else "sigma"
            present = block.filled(name)
            block.fault(
                present & typed, f"the row has both a type and a value under '{block.header.columns[name].title}'"
            )
            entries.append(self._scalars(block, name, own_sigma, present, np.full(len(block), kind)))
            used |= present
        block.fault(~used & ~block.faulty, f"the row has no type: {_TYPE_CHOICES}")
        block.fault(
            is_vector & block.filled("value") | typed & components,
            "a vector's values go under dx, dy and dz, and no other's do",
        )

        axis_sigma = np.full((len(block), 3), np.nan)
        if is_vector.any():
            axis_sigma = axis_sigmas(block, is_vector, True)
            row = np.flatnonzero(is_vector)
            for axis, name in enumerate(("dx", "dy", "dz")):
                own = (
                    np.where(kinds[row] == VECTOR, Kind.DX, Kind.ECEF_DX) + axis,
                    block.lengths(name)[row],
                    axis_sigma[row, axis],
                )
                entries.append((row, *own, np.zeros(len(row), np.int8)))
        columns = [np.concatenate(column) for column in zip(*entries, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return *(column[order] for column in columns), axis_sigma

    def _scalars(self, block: Block, values: str, sigmas: str, where: Mask, kinds: Integers) -> tuple[Array, ...]:
        angular = where & ANGULAR[np.maximum(kinds, 0)]
        value = block.lengths(values, where & ~angular)
        sigma = block.numbers(sigmas, mm, where & ~angular)
        bare_unit = np.zeros(len(block), np.int8)
        if angular.any():
            own = block.header.columns[values].angle_unit if values in block else None
            if own and block.reading.angles not in (None, own):
                block.reading.fault(
                    block.file, block.header_line, "the header's unit of angles is not the one given with --angles"
                )
            unit = own or block.reading.angles
            in_gon = np.full(len(block), unit == gon)
            for row, (radians, found) in block.parsed(
                values, np.flatnonzero(angular), lambda text: numbers.angle(text, unit)
            ):
                value[row] = radians
                in_gon[row] = found == gon
            if unit in _BARE_UNITS:
                bare_unit[angular & np.fromiter(map(numbers.is_bare, block.texts(values)), bool)] = _BARE_UNITS[unit]
            if unit is None and (in_gon & angular).any():  # a bare zero among angles that name their unit
                in_gon |= (value == 0) & np.array([text.strip("0.,") == "" for text in block.texts(values)])
            for chosen, fine in ((angular & in_gon, cc), (angular & ~in_gon, arcsec)):
                sigma[chosen] = block.numbers(sigmas, fine, chosen, angular=True)[chosen]
            self.in_gon |= bool((in_gon & angular).any())
        return np.flatnonzero(where), kinds[where], value[where], sigma[where], bare_unit[where]


def _ends(block: Block, row: Indices, kind: Integers) -> tuple[Texts, Texts, Texts]:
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
        block.fault(np.bincount(row, faulty, len(block)) * ~block.faulty, cause)
    return start, end, np.where(kind == Kind.ANGLE, back, "")


def _details(block: Block, row: Indices, kind: Integers) -> dict[str, Array]:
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
    # Of a z, 'no' under 'reduce' marks an offset from its point's height.
    surface = block.keywords("reduce", _SURFACES, "yes or no")[row]
    return {
        "start_height": np.where(between_marks, np.nan, instrument),
        "end_height": target,
        "length": length[row],
        "face": block.keywords("in_face_one", _FACES, "read or turned")[row] * (kind == Kind.DIRECTION),
        "surface": np.where(IS_COORDINATE[kind], Surface.BY_ROLE, surface),
        "is_offset": (kind == Kind.Z) & (surface == Surface.GRID),
        "cost": np.where(np.isnan(cost), 1.0, cost),
        "required": block.keywords("required", FLAGS, "yes or no")[row],
    }


def _heights(block: Block, name: str) -> Floats:
    """NaN for an empty cell among filled ones, which is the field book's to settle."""
    heights = block.lengths(name)
    return np.zeros(len(block)) if np.isnan(heights).all() else heights
