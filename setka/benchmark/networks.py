"""Seeded, noisy networks of any size, with their true coordinates."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from setka.engine.model.weights import correlation_root
from setka.geometry.earth import GRS80, in_frames, local_frames, normals_at
from setka.geometry.flat import FLAT
from setka.linalg.memory import require_memory
from setka.network.angles import wrap_positive
from setka.network.kinds import ANGULAR, COMPONENT_OF_AXIS, DEFAULT_GROUPS, Kind, Role
from setka.network.network import Network, network_from, tables_of
from setka.network.observations import Observations
from setka.network.points import GEOCENTRIC, Points
from setka.network.tables import Correlations, Tables
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError, require_one_of
from setka.units import arcsec, cm, mm

DATUMS = ("fixed", "free", "consider")
_SPACING = 500.0
_START_ERROR = 3 * cm
_CONTROL_POINTS = 100
_CONTROL_SIGMA = 5 * mm
_AZIMUTH_SIGMA = arcsec
_CORRIDOR_SPAN = 100  # cross sections between control points, and between azimuths
_LEAST_BYTES_PER_POINT = 1400


@dataclass(frozen=True)
class Generated:
    """A network with noise, its true coordinates, and the options to adjust it with."""

    network: Network
    truth: Floats
    options: dict[str, object]


@dataclass(frozen=True)
class _Shape:
    """True coordinates, the observations without values, and the points that are fixed by default."""

    xyz: Floats
    observations: Observations
    control: Indices
    correlations: Correlations | None = None


def _lattice(count: int, width: int, steps: list[tuple[int, int]]) -> tuple[Floats, Indices, Indices, Indices]:
    """A square lattice with a line from each point along each of the `steps`.

    Returns the coordinates, the starts and the ends of the lines, and the four corners.
    """
    row, column = np.divmod(np.arange(count), width)
    xyz = np.column_stack([row * _SPACING, column * _SPACING, np.zeros(count)])
    start = []
    end = []
    for down, across in steps:
        other = (row + down) * width + column + across
        start.append(np.flatnonzero((column + across >= 0) & (column + across < width) & (other < count)))
        end.append(other[start[-1]])
    order = np.argsort(np.concatenate(start), kind="stable")
    last = (count // width - 1) * width
    return (
        xyz,
        np.concatenate(start)[order],
        np.concatenate(end)[order],
        np.array([0, width - 1, last, last + width - 1]),
    )


_BRACED = [(0, 1), (1, 0), (1, 1), (1, -1)]


def _grid(count: int, rng: np.random.Generator) -> _Shape:
    """Braced squares of distances."""
    xyz, start, end, corners = _lattice(count, math.isqrt(count), _BRACED)
    return _Shape(xyz, Observations.of(len(start), kind=Kind.DISTANCE, start=start, end=end, sigma=3 * mm), corners)


def _sights(start: Indices, end: Indices) -> Observations:
    """A distance on each line, and a direction from each of its ends."""
    station = np.concatenate([start, end])
    target = np.concatenate([end, start])
    station, target = (side[np.argsort(station, kind="stable")] for side in (station, target))
    return Observations.joined(
        [
            Observations.of(len(start), kind=Kind.DISTANCE, start=start, end=end, sigma=3 * mm),
            Observations.of(
                len(station), kind=Kind.DIRECTION, start=station, end=target, set=station, sigma=2 * arcsec
            ),
        ]
    )


def _irregular(count: int, rng: np.random.Generator) -> _Shape:
    """A Delaunay triangulation with distances and directions."""
    from scipy.spatial import Delaunay

    xyz, _, _, corners = _lattice(count, math.isqrt(count), _BRACED[:1])
    xyz[:, :2] += rng.uniform(-0.4, 0.4, (count, 2)) * _SPACING
    pointers, end = Delaunay(xyz[:, :2]).vertex_neighbor_vertices
    start = np.repeat(np.arange(count), np.diff(pointers))
    kept = (start < end) & (np.linalg.norm(xyz[start] - xyz[end], axis=1) < 2.5 * _SPACING)
    return _Shape(xyz, _sights(start[kept], end[kept]), corners)


def _levelling(count: int, rng: np.random.Generator) -> _Shape:
    xyz, start, end, corners = _lattice(count, math.isqrt(count), _BRACED[:2])
    xyz[:, 2] = rng.uniform(100, 200, count)
    return _Shape(xyz, Observations.of(len(start), kind=Kind.DH, start=start, end=end, sigma=mm), corners)


def _bare_corridor(count: int, rng: np.random.Generator) -> _Shape:
    """A corridor two points wide, fixed only at its ends. It bends easily, and so loses the most digits."""
    xyz, start, end, corners = _lattice(count, 2, _BRACED)
    xyz[:, :2] = xyz[:, :2] * [0.2, 0.1] + rng.uniform(-10, 10, (count, 2))
    return _Shape(xyz, _sights(start, end), corners)


def _corridor(count: int, rng: np.random.Generator) -> _Shape:
    """That corridor with control points and azimuths at regular intervals."""
    bare = _bare_corridor(count, rng)
    marks = np.arange(0, count - 2, 2 * _CORRIDOR_SPAN)
    azimuths = Observations.of(len(marks), kind=Kind.AZIMUTH, start=marks, end=marks + 2, sigma=2 * arcsec)
    return _Shape(bare.xyz, Observations.joined([bare.observations, azimuths]), np.union1d(bare.control, marks))


def _vectors(count: int, rng: np.random.Generator) -> _Shape:
    """Correlated vectors in a flat frame."""
    xyz, start, end, corners = _lattice(count, math.isqrt(count), _BRACED[:3])
    xyz += rng.uniform(-0.3, 0.3, (count, 3)) * _SPACING * [1, 1, 0.3]
    kind = np.tile([Kind.DX, Kind.DY, Kind.DZ], len(start))
    sigma = np.tile([3 * mm, 3 * mm, 8 * mm], len(start))
    observations = Observations.of(len(kind), kind=kind, start=np.repeat(start, 3), end=np.repeat(end, 3), sigma=sigma)
    first = 3 * np.arange(len(start))[:, None]
    pairs = Correlations(
        (first + np.array([0, 0, 1])).ravel(), (first + np.array([1, 2, 2])).ravel(), rng.uniform(-0.4, 0.4, len(kind))
    )
    return _Shape(xyz, observations, corners, pairs)


SHAPES: dict[str, Callable[[int, np.random.Generator], _Shape]] = {
    "grid": _grid,
    "irregular": _irregular,
    "levelling": _levelling,
    "corridor": _corridor,
    "bare-corridor": _bare_corridor,
    "vectors": _vectors,
}


def gnss_grid(count: int, seed: int = 0, local: bool = False) -> Generated:
    """GNSS stations 5 km apart, each tied to its east, north and north-east neighbours. The first is fixed.

    `local` gives the same numbers as vectors in a flat frame. The truth is geocentric.
    """
    rng = np.random.default_rng(seed)
    lattice, start, end, _ = _lattice(count, math.isqrt(count), _BRACED[:3])
    angles = (lattice - lattice.mean(axis=0))[:, :2] * (10 / GRS80.a) + np.radians([-30.0, 135.0])
    truth = GRS80.geocentric(normals_at(*angles.T), rng.uniform(0, 500, count))
    frames = local_frames(normals_at(*angles[start].T))
    errors = frames.transpose(0, 2, 1) * (np.array([3, 3, 8]) * mm * rng.uniform(0.7, 1.5, (len(start), 3)))[:, None]
    values = truth[end] - truth[start] + in_frames(errors, rng.standard_normal((len(start), 3)))
    given = truth + rng.normal(0, _START_ERROR, truth.shape)
    given[0] = truth[0]
    network = Network()
    ids = np.arange(1, count + 1).astype(str)
    fix = ["xyz"] + [""] * (count - 1)
    if local:
        network.add_points(ids, *given.T, fix=fix)
    else:
        network.add_points(ids, ecef_x=given[:, 0], ecef_y=given[:, 1], ecef_z=given[:, 2], fix=fix)
    add = network.add_vectors if local else network.add_ecef_vectors
    add(ids[start], ids[end], *values.T, covariance=errors @ errors.transpose(0, 2, 1))
    return Generated(network, truth, {"scale": "apriori"})


def _gnss(count: int, datum: str, seed: int, wanted: int) -> Generated:
    """The GNSS grid under one of the `DATUMS`. `wanted` is the number of considered control points."""
    generated = gnss_grid(count, seed)
    rng = np.random.default_rng(seed + 1)
    tables = tables_of(generated.network)
    control = np.zeros(0, int)
    points = replace(tables.points, fixed=tables.points.fixed & (datum == "fixed"), earth=tables.points.earth.copy())
    if datum == "consider":
        control = np.sort(rng.choice(count, min(wanted, count // 3), replace=False))
        points.earth[control, GEOCENTRIC] = rng.normal(generated.truth[control], _CONTROL_SIGMA)
    point = np.repeat(control, 3)
    axis = np.tile(range(3), len(control))
    held = Observations.of(
        len(point),
        start=point,
        sigma=_CONTROL_SIGMA,
        role=Role.CONSIDER,
        group=1,
        **points.control_columns(point, axis),
    )
    tables = replace(
        tables,
        points=points,
        observations=Observations.joined([tables.observations, held]),
        groups=(*tables.groups, "control"),
    )
    return Generated(network_from(tables), generated.truth, {"free": datum == "free", "scale": "apriori"})


def generate(
    name: str, count: int, datum: str = "fixed", seed: int = 0, control: int | None = None, azimuths: int = 0
) -> Generated:
    """Generate the network `name` with `count` points.

    `control` is the number of control points, drawn at random. Without it, the datum 'fixed' holds the corners and
    'consider' draws 100. `azimuths` lines are control too: with errors if the datum is 'consider', or else exact.
    """
    require_one_of("the network", name, [*SHAPES, "gnss"])
    require_one_of("the datum", datum, DATUMS)
    if count < 9 or seed < 0:
        raise InputError("a benchmark needs at least 9 points, and a seed that is not negative")
    require_memory(
        float(count) * _LEAST_BYTES_PER_POINT * max(1.0, math.log10(count) / 2), f"a network of {count:,} points"
    )
    if (control or 2) < 2 or azimuths < 0 or (azimuths and name in ("levelling", "gnss")):
        raise InputError("a benchmark needs at least 2 control points, and azimuths only in a flat plan network")
    if name == "gnss":
        return _gnss(count, datum, seed, control or _CONTROL_POINTS)
    rng = np.random.default_rng(seed)
    shape = SHAPES[name](count, rng)
    observations = shape.observations
    correlations = shape.correlations or Correlations()
    noise = rng.standard_normal(len(observations))
    noise = correlation_root(correlations, len(observations)) @ noise if len(correlations) else noise
    zeros = np.append(rng.uniform(0, 6, count), 0.0)
    value = FLAT.values(observations, shape.xyz) - zeros[observations.set] + noise * observations.sigma
    observations = replace(observations, value=np.where(ANGULAR[observations.kind], wrap_positive(value), value))

    used = observations.needed_components(count)
    points = replace(
        Points.blank(list(map(str, range(1, count + 1)))), xyz=shape.xyz + rng.normal(0, _START_ERROR, (count, 3))
    )
    points.xyz[~used[:, COMPONENT_OF_AXIS]] = np.nan
    chosen = shape.control
    if control or datum == "consider":
        chosen = np.sort(rng.choice(count, min(control or _CONTROL_POINTS, count // 3), replace=False))
    if datum == "fixed":
        points.xyz[chosen] = np.where(used[chosen][:, COMPONENT_OF_AXIS], shape.xyz[chosen], np.nan)
        points.fixed[chosen] = used[chosen][:, COMPONENT_OF_AXIS]
    elif datum == "consider":
        which, axis = np.nonzero(used[chosen][:, COMPONENT_OF_AXIS])
        points.xyz[chosen[which], axis] = given = rng.normal(shape.xyz[chosen[which], axis], _CONTROL_SIGMA)
        held = Observations.of(
            len(axis), kind=Kind.X + axis, start=chosen[which], value=given, sigma=_CONTROL_SIGMA, role=Role.CONSIDER
        )
        observations = Observations.joined([observations, held])
    if azimuths:
        observations = Observations.joined(
            [observations, _held_azimuths(shape, chosen, azimuths, datum == "consider", rng)]
        )
    groups, group = np.unique(DEFAULT_GROUPS, return_inverse=True)
    tables = Tables(
        points,
        replace(observations, group=group.astype(np.int32)[observations.kind]),
        correlations,
        tuple(groups.tolist()),
    )
    return Generated(network_from(tables), shape.xyz, {"free": datum == "free", "scale": "apriori"})


def _held_azimuths(
    shape: _Shape, control: Indices, count: int, with_errors: bool, rng: np.random.Generator
) -> Observations:
    """Control azimuths along measured lines, each from a different point."""
    lines = np.flatnonzero(
        ~np.isin(shape.observations.start, control) & (shape.observations.start < shape.observations.end)
    )
    lines = lines[np.unique(shape.observations.start[lines], return_index=True)[1]]
    lines = rng.choice(lines, min(count, len(lines) // 3), replace=False)
    role, sigma = (Role.CONSIDER, _AZIMUTH_SIGMA) if with_errors else (Role.FIXED, 0.0)
    observations = Observations.of(
        len(lines),
        kind=Kind.AZIMUTH,
        start=shape.observations.start[lines],
        end=shape.observations.end[lines],
        sigma=sigma,
        role=role,
    )
    return replace(observations, value=wrap_positive(rng.normal(FLAT.values(observations, shape.xyz), sigma)))
