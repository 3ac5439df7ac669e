"""Changed copies of a network's tables."""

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
    """Row numbers, in the order given. With neither `rows` nor `group`, those of all measurements."""
    count = len(tables.observations)
    own = tables.observations
    if rows is not None and group is not None:
        raise InputError("give rows or a group, not both")
    if group is not None:
        names = as_names("group", group)
        if unknown := [name for name in names if name not in tables.groups]:
            hint = f"(there are: {listing(tables.groups)}){suggestion(unknown[0], tables.groups)}"
            raise InputError(f"there is no group '{unknown[0]}' {hint}")
        return np.flatnonzero(np.isin(own.group, [tables.groups.index(name) for name in names]))
    if rows is None:
        return np.flatnonzero(own.role == Role.MEASURED)
    numbers = np.atleast_1d(np.asarray(sorted(rows) if isinstance(rows, set | frozenset) else rows))
    if numbers.dtype == bool:
        if numbers.shape != (count,):
            raise InputError(f"a mask of rows needs {count:,} entries, one for each row, not {numbers.size:,}")
        return np.flatnonzero(numbers)
    if numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= count):
        raise InputError(f"rows must be row numbers from 0 to {count - 1}, or a mask")
    return numbers.astype(np.int64).ravel()


def _whole(tables: Tables, chosen: Indices, leads: tuple[Kind, ...]) -> Mask:
    """A mask of these rows, and of the others of their vectors."""
    mask = np.zeros(len(tables.observations), bool)
    mask[chosen] = True
    for lead in leads:
        runs = runs_of(replace(tables.observations, role=np.zeros_like(tables.observations.role)), lead)
        mask[runs[mask[runs].any(axis=1)]] = True
    return mask


def without(tables: Tables, rows: Numbers, points: Ids) -> Tables:
    gone = tables.points.locate(as_names("points", points))
    dropped = _whole(tables, chosen_rows(tables, rows), (Kind.DX, *_GEOCENTRIC))
    dropped |= np.isin(tables.observations.ends, gone).any(axis=0)
    return replace(tables.only_rows(np.flatnonzero(~dropped)).without_points(gone), recorded=None)


def with_sigmas(tables: Tables, chosen: Indices, sigma: Numbers | None, factor: Numbers | None) -> Tables:
    if (sigma is None) == (factor is None):
        raise InputError("give a sigma or a factor, and not both")
    what = "sigma" if factor is None else "factor"
    sigmas = tables.observations.sigma.copy()
    values = as_numbers(what, sigma if factor is None else factor)
    if values.shape not in ((1,), chosen.shape) or np.isnan(values).any():
        raise InputError(f"{what} must be one number, or one for each of the {len(chosen):,} rows")
    if factor is not None and len(lacking := chosen[np.isnan(sigmas[chosen])]):
        raise InputError(tables.row_problem(lacking[0], "it has no sigma to multiply; change its instrument instead"))
    sigmas[chosen] = values * (1.0 if factor is None else sigmas[chosen])
    validate(tables := tables.with_columns(sigma=sigmas))
    return tables


def with_role(tables: Tables, chosen: Indices, name: str) -> Tables:
    require_one_of("role", name, ROLE_NAMES.tolist())
    observations = tables.observations
    mask = _whole(tables, chosen, _GEOCENTRIC)
    reasons = {row: reason for row, reason in tables.off_reasons.items() if name == "off" or not mask[row]}
    # A fixed coordinate that has a sigma is both a row and a hold of its point.
    fixed = tables.points.fixed.copy()
    own = observations.take(np.flatnonzero(mask & IS_COORDINATE[observations.kind]))
    fixed[own.start, own.kind - Kind.X] = name == "fixed"
    tables = tables.with_columns(role=np.where(mask, np.int8(Role[name.upper()]), observations.role))
    validate(tables := replace(tables, points=replace(tables.points, fixed=fixed), off_reasons=reasons))
    return tables


def without_control(tables: Tables, ids: Ids) -> tuple[Tables, Indices]:
    """Their control stays as start values. Also gives the points' rows."""
    numbers = tables.points.locate(as_names("ids", ids))
    observations = tables.observations
    gone = (
        OF_ONE_POINT[observations.kind]
        & (IS_CONTROL[observations.role] | IS_COORDINATE[observations.kind])
        & np.isin(observations.start, numbers)
    )
    own = observations.take(np.flatnonzero(gone & IS_COORDINATE[observations.kind]))
    points = tables.points
    xyz = points.xyz.copy()
    fixed = points.fixed.copy()
    cell = (own.start, own.kind - Kind.X)
    xyz[cell] = np.where(points.given[cell], xyz[cell], own.value)
    fixed[numbers] = False
    return replace(tables.only_rows(np.flatnonzero(~gone)), points=replace(points, xyz=xyz, fixed=fixed)), numbers
