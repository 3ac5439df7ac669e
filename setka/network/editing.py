"""The edits behind `Network.without`, `with_sigmas`, `with_role` and `with_control`. Each returns a changed copy."""

from dataclasses import replace

import numpy as np

from setka.network.arguments import Ids, Numbers, as_names, as_numbers
from setka.network.kinds import IS_CONTROL, IS_COORDINATE, OF_ONE_POINT, ROLE_NAMES, Kind, Role
from setka.network.tables import Tables
from setka.network.triples import runs_of
from setka.network.validation import validate
from setka.support.arrays import Indices, Mask
from setka.support.errors import InputError, require_one_of
from setka.support.wording import listing, suggestion

_GEOCENTRIC = (Kind.ECEF_DX, Kind.ECEF_X)


def chosen_rows(tables: Tables, rows: Numbers | None, group: Ids | None = None) -> Indices:
    """The rows that a user chose by number, by mask or by group. With neither argument, all measurements."""
    count = len(tables.observations)
    observations = tables.observations
    if rows is not None and group is not None:
        raise InputError("give rows or a group, not both")
    if group is not None:
        names = as_names("group", group)
        if unknown := [name for name in names if name not in tables.groups]:
            hint = f"(there are: {listing(tables.groups)}){suggestion(unknown[0], tables.groups)}"
            raise InputError(f"there is no group '{unknown[0]}' {hint}")
        return np.flatnonzero(np.isin(observations.group, [tables.groups.index(name) for name in names]))
    if rows is None:
        return np.flatnonzero(observations.role == Role.MEASURED)
    numbers = np.atleast_1d(np.asarray(sorted(rows) if isinstance(rows, set | frozenset) else rows))
    if numbers.dtype == bool:
        if numbers.shape != (count,):
            raise InputError(f"a mask of rows needs {count:,} entries, one for each row, not {numbers.size:,}")
        return np.flatnonzero(numbers)
    if numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= count):
        raise InputError(f"rows must be row numbers from 0 to {count - 1}, or a mask")
    return numbers.astype(np.int64).ravel()


def _with_whole_vectors(tables: Tables, chosen: Indices, first_kinds: tuple[Kind, ...]) -> Mask:
    """Mark the chosen observations, and the other components of the vectors that begin with these kinds."""
    mask = np.zeros(len(tables.observations), bool)
    mask[chosen] = True
    for first_kind in first_kinds:
        runs = runs_of(replace(tables.observations, role=np.zeros_like(tables.observations.role)), first_kind)
        mask[runs[mask[runs].any(axis=1)]] = True
    return mask


def without(tables: Tables, rows: Numbers, points: Ids) -> Tables:
    """Drop observations, and points together with all their observations."""
    dropped_points = tables.points.locate(as_names("points", points))
    dropped = _with_whole_vectors(tables, chosen_rows(tables, rows), (Kind.DX, *_GEOCENTRIC))
    dropped |= np.isin(tables.observations.ends, dropped_points).any(axis=0)
    return replace(tables.only_observations(np.flatnonzero(~dropped)).without_points(dropped_points), recorded=None)


def with_sigmas(tables: Tables, chosen: Indices, sigma: Numbers | None, factor: Numbers | None) -> Tables:
    """Replace the sigmas of the chosen observations, or multiply them by a factor."""
    if (sigma is None) == (factor is None):
        raise InputError("give a sigma or a factor, and not both")
    what = "sigma" if factor is None else "factor"
    sigmas = tables.observations.sigma.copy()
    values = as_numbers(what, sigma if factor is None else factor)
    if values.shape not in ((1,), chosen.shape) or np.isnan(values).any():
        raise InputError(f"{what} must be one number, or one for each of the {len(chosen):,} rows")
    if factor is not None and len(lacking := chosen[np.isnan(sigmas[chosen])]):
        raise InputError(
            tables.observation_problem(lacking[0], "it has no sigma to multiply; change its instrument instead")
        )
    sigmas[chosen] = values * (1.0 if factor is None else sigmas[chosen])
    tables = tables.with_columns(sigma=sigmas)
    validate(tables)
    return tables


def with_role(tables: Tables, chosen: Indices, name: str) -> Tables:
    """Give the chosen observations the role of this name."""
    require_one_of("role", name, ROLE_NAMES.tolist())
    observations = tables.observations
    mask = _with_whole_vectors(tables, chosen, _GEOCENTRIC)
    reasons = {row: reason for row, reason in tables.off_reasons.items() if name == "off" or not mask[row]}
    # A fixed coordinate that has a sigma is recorded twice: as an observation, and in the point's `fixed`.
    fixed = tables.points.fixed.copy()
    coordinates = observations.take(np.flatnonzero(mask & IS_COORDINATE[observations.kind]))
    fixed[coordinates.start, coordinates.kind - Kind.X] = name == "fixed"
    tables = tables.with_columns(role=np.where(mask, np.int8(Role[name.upper()]), observations.role))
    tables = replace(tables, points=replace(tables.points, fixed=fixed), off_reasons=reasons)
    validate(tables)
    return tables


def without_control(tables: Tables, ids: Ids) -> tuple[Tables, Indices]:
    """Release the control of these points, and keep its coordinates as start values.

    Returns the new tables and the numbers of the points.
    """
    numbers = tables.points.locate(as_names("ids", ids))
    observations = tables.observations
    is_control = (
        OF_ONE_POINT[observations.kind]
        & (IS_CONTROL[observations.role] | IS_COORDINATE[observations.kind])
        & np.isin(observations.start, numbers)
    )
    coordinates = observations.take(np.flatnonzero(is_control & IS_COORDINATE[observations.kind]))
    points = tables.points
    xyz = points.xyz.copy()
    fixed = points.fixed.copy()
    cell = (coordinates.start, coordinates.kind - Kind.X)
    xyz[cell] = np.where(points.given[cell], xyz[cell], coordinates.value)
    fixed[numbers] = False
    return replace(
        tables.only_observations(np.flatnonzero(~is_control)), points=replace(points, xyz=xyz, fixed=fixed)
    ), numbers
