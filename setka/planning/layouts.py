"""The regular networks of the papers, as designs.

A chain runs east. Its points are A0 … An along the south edge and B0 … Bn along the north edge, and
cross side k joins Ak to Bk. A0 is fixed.
"""

import math

import numpy as np

from setka.network.network import Network
from setka.support.arrays import Array, Floats, Indices, Texts
from setka.support.errors import InputError
from setka.units import arcsec, mm

LOG_UNITS = 1e6 * math.log10(math.e)  # sixth decimals of a logarithm in a relative error of 1
_MOST_POINTS = 5_000_000


def _require_size(points: float, **counts: int) -> None:
    for name, count in counts.items():
        if count < 1 or count != int(count):
            raise InputError(f"{name} must be a whole number from 1 up, not {count}")
    if points > _MOST_POINTS:
        raise InputError(f"a layout of {points:,.0f} points is over the limit of {_MOST_POINTS:,}")


def require_positive(zero_allowed: bool = False, **values: float | Array) -> None:
    """Refuse any of the named numbers or arrays that is not finite and positive."""
    for name, value in values.items():
        is_large_enough = np.asarray(value) >= 0 if zero_allowed else np.asarray(value) > 0
        if not np.all(np.isfinite(value) & is_large_enough):
            wanted = "zero or positive" if zero_allowed else "positive"
            raise InputError(f"{name.replace('_', ' ')} must be {wanted} and finite")


def chain_xyz(n: int, side: float | Floats, advance: float | Floats) -> Floats:
    """The coordinates (…, points, 3) of chains of `n` figures, in the order A0, B0, A1, B1 and so on."""
    number = np.arange(2 * n + 2)
    side = np.asarray(side)[..., None]
    advance = np.asarray(advance)[..., None]
    return np.stack(np.broadcast_arrays(side * (number % 2), side * advance * (number // 2), np.nan), axis=-1)


def chain_sides(n: int) -> tuple[Indices, Indices]:
    """The start and the end of each side of a chain.

    The n + 1 cross sides come first. Then there are n each of south sides, north sides, diagonals A-B and diagonals
    B-A.
    """
    cross = 2 * np.arange(n + 1)
    first_corner = 2 * np.arange(n)
    start = np.concatenate([cross, first_corner, first_corner + 1, first_corner, first_corner + 1])
    end = np.concatenate([cross + 1, first_corner + 2, first_corner + 3, first_corner + 3, first_corner + 2])
    return start, end


def _chain(n: int, side: float, advance: float) -> tuple[Network, Texts, Floats]:
    """A network with the points of a chain but no observations, and the points' ids and coordinates."""
    _require_size(2.0 * n, n=n)
    require_positive(side=side, advance=advance)
    ids = np.array([f"{edge}{k}" for k in range(n + 1) for edge in "AB"], object)
    xyz = chain_xyz(n, side, advance)
    network = Network()
    network.add_points(ids, xyz[:, 0], xyz[:, 1], fix=["xy"] + [""] * (len(ids) - 1))
    return network, ids, xyz


def trilateration_chain(
    n: int = 12,
    *,
    side: float = 1000.0,
    advance: float = 1.0,
    sigma: float = 10 * mm,
    azimuth_sigma: float | None = None,
) -> Network:
    """Vilensky's chain of braced rectangles. The azimuth of its first cross side is exact.

    Args:
        n: the number of rectangles.
        side: the cross side, in metres.
        advance: the ratio of the long side to the cross side.
        sigma: the sigma of a distance, in metres.
        azimuth_sigma: the sigma of the last cross side's azimuth, in radians. None omits it, and 0 makes it exact.

    Returns:
        The planned network.

    >>> import setka
    >>> setka.design(setka.trilateration_chain(3)).dof
    3
    """
    network, ids, _ = _chain(n, side, advance)
    start, end = chain_sides(n)
    network.add_distances(ids[start], ids[end], sigma=sigma)
    network.add_azimuths("A0", "B0", role="fixed", group="first azimuth")
    if azimuth_sigma is not None:
        role = "weighted" if azimuth_sigma else "fixed"
        network.add_azimuths(f"A{n}", f"B{n}", sigma=azimuth_sigma or None, role=role, group="end azimuth")
    return network


def braced_squares(
    n: int = 5,
    *,
    side: float = 1000.0,
    angle_sigma: float = arcsec,
    q: float = 2.097,
    end_azimuth_sigma: float = 0.5 * arcsec,
    line_azimuth_sigma: float = arcsec,
    line_relative_sigma: float = 0.0,
) -> Network:
    """Kornitsky's chain of squares with all sides, diagonals and eight angles each measured.

    The azimuths of both end sides, and the azimuth and length of the line A0-Bn, are held, with the role 'consider'
    where they have an error.

    Args:
        n: the number of squares.
        side: in metres.
        angle_sigma: the sigma μ of an angle, in radians.
        q: gives distances the relative error √q·μ″/(10⁶·lg e).
        end_azimuth_sigma, line_azimuth_sigma: in radians.
        line_relative_sigma: of the line's length, as a ratio.

    Returns:
        The planned network, with the points A0 … An and B0 … Bn.

    >>> import setka
    >>> setka.braced_squares(2).point_ids
    ('A0', 'B0', 'A1', 'B1', 'A2', 'B2')
    """
    network, ids, xyz = _chain(n, side, 1.0)
    require_positive(angle_sigma=angle_sigma, q=q)
    start, end = chain_sides(n)
    lengths = np.hypot(*(xyz[end] - xyz[start])[:, :2].T)
    network.add_distances(ids[start], ids[end], sigma=lengths * math.sqrt(q) * angle_sigma / arcsec / LOG_UNITS)
    corners: Indices = 2 * np.arange(n)[:, None] + np.array([0, 1, 3, 2])  # clockwise
    for back in (1, 2):
        network.add_angles(
            *(ids[np.roll(corners, -turn, axis=1).ravel()] for turn in (0, back, back + 1)), sigma=angle_sigma
        )
    for add, start_id, end_id, sigma, group in (
        (network.add_azimuths, "A0", "B0", end_azimuth_sigma, "first azimuth"),
        (network.add_azimuths, f"A{n}", f"B{n}", end_azimuth_sigma, "end azimuth"),
        (network.add_azimuths, "A0", f"B{n}", line_azimuth_sigma, "line azimuth"),
        (network.add_distances, "A0", f"B{n}", line_relative_sigma * side * math.hypot(n, 1), "line length"),
    ):
        add(start_id, end_id, sigma=sigma or None, role="consider" if sigma else "fixed", group=group)
    return network


def filling_network(
    rows: int = 4, columns: int = 4, *, side: float = 1000.0, angle: float = math.pi / 2, sigma: float = 10 * mm
) -> Network:
    """Sokolov's grid of rhombi with measured sides, known along two adjoining edges.

    Args:
        rows, columns: the numbers of rhombi.
        side: in metres.
        angle: the angle at which the sights to a node meet, in radians.
        sigma: the sigma of a side, in metres.

    Returns:
        The planned network. Node 'l.r' is a linear intersection from (l - 1, r) and (l, r - 1).

    >>> import setka
    >>> round(setka.design(setka.filling_network(2, 2)).points["2.2"].position_error, 4)
    0.02
    """
    _require_size((rows + 1.0) * (columns + 1), rows=rows, columns=columns)
    require_positive(side=side)
    if not 0 < angle < math.pi:
        raise InputError("the angle of a filling network lies between 0 and 180°")
    row, column = np.indices((rows + 1, columns + 1))
    ids = np.array([f"{i}.{j}" for i, j in zip(row.flat, column.flat, strict=True)], object).reshape(row.shape)
    x = side * (row + column * math.cos(angle))
    y = side * column * math.sin(angle)
    network = Network()
    network.add_points(ids.ravel(), x.ravel(), y.ravel(), fix=np.where(row * column == 0, "xy", "").ravel())
    for base in (ids[:-1, 1:], ids[1:, :-1]):
        network.add_distances(base.ravel(), ids[1:, 1:].ravel(), sigma=sigma)
    return network
