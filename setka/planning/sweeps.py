"""Sweeps of the regular layouts over every combination of their parameters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from setka.engine.run import solve
from setka.linalg.memory import require_memory
from setka.network.arguments import Numbers, as_numbers
from setka.network.kinds import Kind
from setka.network.network import tables_of
from setka.network.observations import Observations
from setka.options.adjusting import Options
from setka.planning import layouts
from setka.planning.parallel import Progress, Runner
from setka.planning.stack import copies_per_stack, stacked, stacked_sigmas
from setka.planning.table import Table, joined, rows_of
from setka.support.arrays import Floats, Indices, safe_sqrt
from setka.support.errors import InputError
from setka.units import arcsec, deg, km, mm

_STRICT = Options(strict=True)
_BYTES_PER_ROW = 500


@dataclass(frozen=True)
class Sweep:
    """What a sweep of a layout found."""

    layout: str
    networks: Table
    """A row for each network."""
    points: Table
    """A row for each point of each network; its column `network` is a row number of `networks`."""
    sides: Table
    """A row for each side of each network, with the same column `network`."""


def _combinations(**parameters: Any) -> dict[str, Floats]:
    """Every combination of the parameters' values, as one column for each parameter. The last varies fastest."""
    lists = {name: as_numbers(name, given).ravel() for name, given in parameters.items()}
    if empty := [name for name, values in lists.items() if not len(values)]:
        raise InputError(f"{empty[0]} has no values")
    count = math.prod(map(len, lists.values()))
    require_memory(count * _BYTES_PER_ROW, f"a sweep of {count:,} networks")
    return {name: grid.ravel() for name, grid in zip(lists, np.meshgrid(*lists.values(), indexing="ij"), strict=True)}


def _whole_numbers(name: str, values: Floats) -> Indices:
    if not ((values >= 1) & (values < 1e9) & (values == np.round(values))).all():
        raise InputError(f"{name} must be whole numbers from 1 up")
    return values.astype(int)


def _in_unit(values: Floats, unit: float) -> Floats:
    """A parameter in the unit that it was given in, without the round-off of converting it there and back."""
    distinct, number = np.unique(values / unit, return_inverse=True)
    return np.array([float(f"{value:.15g}") for value in distinct])[number]


@dataclass(frozen=True)
class _ChainStack:
    """A task: some chains of `n` figures, which are solved together."""

    n: int
    end: float | None  # the end azimuth's sigma in the template: absent, exact, or a stand-in
    numbers: Indices
    parameters: Floats  # (copies, 4): side, advance, distance sigma, azimuth sigma
    elements: bool


def _solve_chains(task: _ChainStack) -> tuple[Floats, Table, Table]:
    """The errors (chains, 3) of a stack, and its tables of points and sides if those are wanted.

    The three errors are the longitudinal and transverse shifts m_t and m_u of the end point, and the error m_α of the
    azimuth of the middle cross side.
    """
    n = task.n
    copies = len(task.numbers)
    side, advance, sigma, azimuth_sigma = task.parameters.T
    template = tables_of(layouts.trilateration_chain(n, azimuth_sigma=task.end))
    is_distance = template.observations.kind == Kind.DISTANCE
    sigmas = np.where(is_distance, sigma[:, None], azimuth_sigma[:, None])
    solution = solve(
        stacked(template, copies, layouts.chain_xyz(n, side, advance), sigma=sigmas), _STRICT, planned=True
    )
    middle = 2 * (n // 2 or 1)
    wanted = Observations.of(
        3, kind=[Kind.Y, Kind.X, Kind.AZIMUTH], start=[2 * n, 2 * n, middle], end=[-1, -1, middle + 1]
    )
    errors = stacked_sigmas(solution, wanted, copies)[0]
    if not task.elements:
        return errors, Table({}), Table({})
    ids = template.points.ids
    network = task.numbers[:, None]
    point_sigmas = safe_sqrt(np.diagonal(solution.point_cofactors[0], axis1=1, axis2=2)).reshape(copies, -1, 3) / mm
    points = {
        "network": network,
        "point": ids,
        "k": np.arange(len(ids)) // 2,
        "m_t_mm": point_sigmas[..., 1],
        "m_u_mm": point_sigmas[..., 0],
    }
    start, end = layouts.chain_sides(n)
    length, azimuth = (
        stacked_sigmas(solution, Observations.of(len(start), kind=kind, start=start, end=end), copies)[0]
        for kind in (Kind.DISTANCE, Kind.AZIMUTH)
    )
    sides = {
        "network": network,
        "from": ids[start],
        "to": ids[end],
        "m_s_mm": length / mm,
        "m_alpha_arcsec": azimuth / arcsec,
    }
    return errors, Table(points), Table(sides)


def sweep_chain(
    *,
    n: Numbers = 12,
    side: Numbers = (200.0, 500.0, 1000.0, 1500.0),
    advance: Numbers = (0.6, 0.8, 1.0, 1.2, 1.4),
    azimuth_sigma: Numbers = (0.1 * arcsec, arcsec, 2 * arcsec, 4 * arcsec, 6 * arcsec, 8 * arcsec),
    sigma: Numbers = 10 * mm,
    elements: bool = True,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Every `trilateration_chain` of these parameters, with its free and fixed limits.

    The defaults are the 120 networks of the СЕТКА experiment.

    Args:
        n, advance: as for `trilateration_chain`. These and the next three are each one value or a list.
        side, sigma: in metres.
        azimuth_sigma: in radians.
        elements: whether to fill the tables of points and sides.
        workers: the number of local processes.
        scheduler: the address of a Dask cluster to use instead.
        progress: a function that is called with the number of tasks done and their total.

    Returns:
        The `Sweep`.

    >>> import setka
    >>> setka.sweep_chain(side=1000.0, advance=[0.8, 1.0]).networks.row_count
    12
    """
    runner = Runner(workers, scheduler, progress)
    grid = _combinations(n=n, side=side, advance=advance, sigma=sigma, azimuth_sigma=azimuth_sigma)
    counts = _whole_numbers("n", grid.pop("n"))
    layouts.require_positive(False, **{name: grid[name] for name in ("side", "advance", "sigma", "azimuth_sigma")})
    if elements:
        require_memory(7.0 * counts.sum() * _BYTES_PER_ROW / 4, "the tables of all points and sides")
    parameters = np.stack(list(grid.values()), axis=1)
    per_chain = len(as_numbers("", azimuth_sigma).ravel())
    tasks = []
    # Each chain is solved with its end azimuth weighted, and once each with that azimuth absent and exact.
    for figures in dict.fromkeys(counts.tolist()):
        numbers = np.flatnonzero(counts == figures)
        size = copies_per_stack(tables_of(layouts.trilateration_chain(figures)))
        for end, chosen in ((arcsec, numbers), (None, numbers[::per_chain]), (0.0, numbers[::per_chain])):
            pieces = (chosen[first : first + size] for first in range(0, len(chosen), size))
            tasks += [_ChainStack(figures, end, piece, parameters[piece], elements and bool(end)) for piece in pieces]
    outcomes = runner.map(_solve_chains, tasks)

    errors = {end: np.empty((len(counts), 3)) for end in (arcsec, None, 0.0)}
    for task, outcome in zip(tasks, outcomes, strict=True):
        errors[task.end][task.numbers] = outcome[0] / [mm, mm, arcsec]
    weighted = errors[arcsec]
    free, fixed = (np.repeat(errors[end][::per_chain], per_chain, axis=0) for end in (None, 0.0))
    ratio = np.divide(
        weighted - fixed, free - fixed, out=np.full(weighted.shape, np.nan), where=free > fixed * (1 + 1e-12)
    )
    columns = {
        "n": counts,
        "a_km": _in_unit(grid["side"], km),
        "l": grid["advance"],
        "m_a_mm": _in_unit(grid["sigma"], mm),
        "mu_arcsec": _in_unit(grid["azimuth_sigma"], arcsec),
        "tau": grid["sigma"] / (grid["azimuth_sigma"] * grid["side"]),
    }
    for pattern, values in (("m_{}_{}", weighted), ("r_{}", ratio), ("m_{}_free_{}", free), ("m_{}_fixed_{}", fixed)):
        names = (pattern.format(*words) for words in (("t", "mm"), ("u", "mm"), ("alpha", "arcsec")))
        columns |= dict(zip(names, values.T, strict=True))
    detailed = [outcome for task, outcome in zip(tasks, outcomes, strict=True) if task.elements]
    return Sweep(
        "chain",
        Table(columns),
        joined([points for _, points, _ in detailed]),
        joined([sides for _, _, sides in detailed]),
    )


def _solve_squares(task: tuple[int, int, dict[str, float]]) -> tuple[Table, Table]:
    """The tables of points and of sides for one chain of squares. The task is its number, its n and its parameters."""
    number, n, parameters = task
    tables = tables_of(layouts.braced_squares(n, **parameters))
    solution = solve(tables, _STRICT, planned=True)
    k = np.arange(1, n + 1)

    def sigmas(name: str, unit: str, kind: Kind, start: Indices, end: Indices | int) -> dict[str, Floats]:
        both = stacked_sigmas(solution, Observations.of(n, kind=kind, start=start, end=end), 1)
        size = mm if unit == "mm" else arcsec
        return {f"m_{name}_exact_control_{unit}": both[0][0] / size, f"m_{name}_{unit}": both[1][0] / size}

    keys = {"network": number, "k": k}
    points = {**keys, "point": tables.points.ids[2 * k + 1]}
    points |= sigmas("t", "mm", Kind.Y, 2 * k + 1, -1) | sigmas("u", "mm", Kind.X, 2 * k + 1, -1)
    sides = keys | sigmas("diagonal", "arcsec", Kind.AZIMUTH, 2 * k - 2, 2 * k + 1)
    return Table(points), Table(sides | sigmas("cross_side", "arcsec", Kind.AZIMUTH, 2 * k, 2 * k + 1))


def sweep_squares(
    *,
    n: Numbers = 5,
    side: Numbers = 1000.0,
    angle_sigma: Numbers = arcsec,
    q: Numbers = 2.097,
    end_azimuth_sigma: Numbers = 0.5 * arcsec,
    line_azimuth_sigma: Numbers = arcsec,
    line_relative_sigma: Numbers = 0.0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Every chain of `braced_squares` of these parameters, without and with the errors of its control.

    Args:
        n, q, line_relative_sigma: as for `braced_squares`. These and the next four are each one value or a list.
        side: in metres.
        angle_sigma, end_azimuth_sigma, line_azimuth_sigma: in radians.
        workers: the number of local processes.
        scheduler: the address of a Dask cluster to use instead.
        progress: a function that is called with the number of tasks done and their total.

    Returns:
        The `Sweep`. Its `networks` hold the largest errors along each chain; `points` those of each Bk; `sides` those
        of the azimuths of diagonal and cross side k.

    >>> import setka
    >>> setka.sweep_squares(n=[2, 3]).networks["n"].tolist()
    [2, 3]
    """
    control = {
        "end_azimuth_sigma": end_azimuth_sigma,
        "line_azimuth_sigma": line_azimuth_sigma,
        "line_relative_sigma": line_relative_sigma,
    }
    grid = _combinations(n=n, side=side, angle_sigma=angle_sigma, q=q, **control)
    counts = _whole_numbers("n", grid.pop("n"))
    layouts.require_positive(True, **{name: grid[name] for name in control})
    tasks = [
        (i, int(count), {name: float(column[i]) for name, column in grid.items()}) for i, count in enumerate(counts)
    ]
    points, sides = zip(*Runner(workers, scheduler, progress).map(_solve_squares, tasks), strict=True)
    columns = {
        "n": counts,
        "a_km": _in_unit(grid["side"], km),
        "mu_arcsec": _in_unit(grid["angle_sigma"], arcsec),
        "q": grid["q"],
        "m_ends_arcsec": _in_unit(grid["end_azimuth_sigma"], arcsec),
        "m_line_arcsec": _in_unit(grid["line_azimuth_sigma"], arcsec),
        "m_line_ppm": _in_unit(grid["line_relative_sigma"], 1e-6),
    }
    for tables in (sides, points):
        columns |= {
            name: np.array([table[name].max() for table in tables]) for name in tables[0] if name.startswith("m_")
        }
    return Sweep("squares", Table(columns), joined(points), joined(sides))


def _solve_filling(task: tuple[int, int, int, dict[str, float]]) -> Table:
    """The table of the new nodes of one filling network. The task is its number, rows, columns and parameters."""
    number, rows, columns, parameters = task
    tables = tables_of(layouts.filling_network(rows, columns, **parameters))
    blocks = solve(tables, _STRICT, planned=True).point_cofactors[0]
    row, column = np.indices((rows + 1, columns + 1)).reshape(2, -1)
    xyz = tables.points.xyz
    error = safe_sqrt(blocks[:, 0, 0] + blocks[:, 1, 1]) / mm
    nodes = {"network": number, "point": tables.points.ids, "l": row, "r": column, "x_m": xyz[:, 0], "y_m": xyz[:, 1]}
    return rows_of(Table(nodes | {"m_p_mm": error}), row * column > 0)


def sweep_filling(
    *,
    rows: Numbers = 4,
    columns: Numbers = 4,
    side: Numbers = 1000.0,
    angle: Numbers = math.pi / 2,
    sigma: Numbers = 10 * mm,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Every `filling_network` of these parameters.

    Args:
        rows, columns: the numbers of rhombi. These and the next three are each one value or a list.
        side, sigma: in metres.
        angle: in radians.
        workers: the number of local processes.
        scheduler: the address of a Dask cluster to use instead.
        progress: a function that is called with the number of tasks done and their total.

    Returns:
        The `Sweep`. Its `networks` hold the far corner's position error.

    >>> import setka
    >>> setka.sweep_filling(rows=[1, 7], columns=2).networks["m_p_mm"].round(1).tolist()
    [17.3, 30.0]
    """
    grid = _combinations(rows=rows, columns=columns, side=side, angle=angle, sigma=sigma)
    down = _whole_numbers("rows", grid.pop("rows"))
    across = _whole_numbers("columns", grid.pop("columns"))
    tasks = [
        (i, int(down[i]), int(across[i]), {name: float(column[i]) for name, column in grid.items()})
        for i in range(len(down))
    ]
    nodes = Runner(workers, scheduler, progress).map(_solve_filling, tasks)
    table = {
        "rows": down,
        "columns": across,
        "a_km": _in_unit(grid["side"], km),
        "gamma_deg": _in_unit(grid["angle"], deg),
        "m_s_mm": _in_unit(grid["sigma"], mm),
        "m_p_mm": [nodes_of_one["m_p_mm"][-1] for nodes_of_one in nodes],
    }
    return Sweep("filling", Table(table), joined(nodes), Table({}))
