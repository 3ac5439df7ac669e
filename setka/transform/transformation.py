"""From two lists of coordinates to their mean scales, the transformation and the transformed points."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from setka.quality.statistics import global_test
from setka.support.arrays import Floats, Texts
from setka.support.errors import InputError
from setka.support.wording import counted, listing, suggestion
from setka.transform import similarity
from setka.transform.coordinates import Coordinates
from setka.transform.scale import MeanScale, mean_scales

_COINCIDENT = 1e-6  # m
_COLLINEAR = 1e-6  # width over length
_MIRRORED = 10.0  # how many times better the mirror image must fit


@dataclass(frozen=True)
class Transformation:
    scales: tuple[MeanScale, ...]
    """The means with weights 1, S, S² and 1/m²."""
    least_squares: similarity.Similarity
    direct: similarity.Similarity
    common: tuple[str, ...]
    residuals: Floats
    """(common points, axes): transformed by least squares, minus given."""
    direct_residuals: Floats
    dof: int
    sigma0: float
    """1 if the given errors are right. Where none are given, the error of one coordinate in metres."""
    transformed: Coordinates
    """The old points that are not in the new list, by least squares."""
    warnings: tuple[str, ...]
    _sources: tuple[str, ...] = field(default=(), repr=False, compare=False)


def transform_coordinates(old: Coordinates, new: Coordinates) -> Transformation:
    """Find the similarity between two systems, through the points that have the same id in both.

    The errors of the results follow from those given. If neither list has any, all points weigh the same and the
    errors are estimated from the residuals.

    Args:
        old, new: both in 2D or both in 3D, in metres.

    Returns:
        The `Transformation`, with the other old points carried over.

    >>> import setka
    >>> old, new = (setka.read_coordinates(f"data/transform/{name}.csv") for name in ("old", "new"))
    >>> setka.transform_coordinates(old, new).transformed
    <Coordinates: 3 points in 3D>
    """
    axes = old.xyz.shape[1]
    if new.xyz.shape[1] != axes:
        raise InputError(f"the old list is {axes}D and the new one {new.xyz.shape[1]}D; give z in both or in neither")
    place = {name: row for row, name in enumerate(new.ids.tolist())}
    shared = np.array([name in place for name in old.ids.tolist()], bool)
    ids = old.ids[shared]
    matched = np.array([place[name] for name in ids.tolist()], int)
    unmatched = np.delete(new.ids, matched)
    warnings = []
    if len(unmatched):
        hint = suggestion(unmatched[0], old.ids[~shared].tolist()) if len(unmatched) == 1 else ""
        warnings.append(f"only in the new list, and not used: {listing(unmatched)}{hint}")
    if len(ids) < axes:
        found = f"{counted(len(ids), 'common point')}{f' ({listing(ids)})' if len(ids) else ''}"
        raise InputError(
            "; ".join(
                [f"too few common points: a {axes}D transformation needs {axes}, and the lists have {found}", *warnings]
            )
        )
    a = old.xyz[shared]
    b = new.xyz[matched]
    a_sigma = old.sigma[shared]
    b_sigma = new.sigma[matched]
    _require_figure("old", ids, a, a_sigma)
    _require_figure("new", ids, b, b_sigma)
    _require_same_hand(a, b)
    estimated = not (a_sigma.any() or b_sigma.any())
    if estimated:
        b_sigma = np.ones_like(b)
    if (exact := (a_sigma == 0).any(axis=1) & (b_sigma == 0).any(axis=1)).any():
        raise InputError(
            f"points {listing(ids[exact])} have no errors in either list, while others do; give theirs too"
        )

    fit, squares = similarity.least_squares(a, b, a_sigma, b_sigma)
    dof = a.size - len(fit._covariance)
    sigma0 = math.sqrt(squares / dof) if dof else math.nan
    scales, gradient = mean_scales(a, b, a_sigma, b_sigma)
    direct = similarity.direct(a, b, a_sigma, b_sigma, scales[-1].value, gradient)
    if estimated:
        fit, direct = (replace(route, _covariance=route._covariance * sigma0**2) for route in (fit, direct))
        scales = [replace(s, formula_sigma=s.formula_sigma * sigma0, sigma=s.sigma * sigma0) for s in scales]
    residuals = fit.apply(a) - b
    if not dof:
        warnings.append("no redundancy: two points fit any transformation exactly, a mirrored or wrong one too")
    elif estimated:
        warnings.append("the lists give no errors, so they were estimated from the residuals")
    elif sigma0 > global_test(squares, dof, 0.95).upper:
        worst = ids[np.linalg.norm(residuals, axis=1).argmax()]
        warnings.append(f"the residuals are {sigma0:.3g} times what the errors allow; the largest is at {worst}")
    others = Coordinates(old.ids[~shared], fit.apply(old.xyz[~shared]))
    others.sigma = fit._sigma_at(old.xyz[~shared], old.sigma[~shared])
    whole = Transformation(
        tuple(scales), fit, direct, tuple(ids), residuals, direct.apply(a) - b, dof, sigma0, others, tuple(warnings)
    )
    return replace(whole, _sources=(*old._sources, *new._sources))


def _require_figure(which: str, ids: Texts, xyz: Floats, sigma: Floats) -> None:
    from scipy.spatial import KDTree

    distinct, first, place = np.unique(xyz, axis=0, return_index=True, return_inverse=True)
    twins = [(first[place[row]], row) for row in np.flatnonzero(first[place] != np.arange(len(xyz)))[:10]]
    twins += [tuple(first[pair]) for pair in KDTree(distinct).query_pairs(_COINCIDENT, output_type="ndarray")[:10]]
    if twins:
        raise InputError(
            f"coincident points in the {which} list: {listing(f'{ids[i]} and {ids[j]}' for i, j in twins)}"
        )
    # A straight row of points fixes a plane transformation, but not the turn about itself in space.
    spread = np.linalg.svd(xyz - xyz.mean(axis=0), compute_uv=False) / math.sqrt(len(xyz))
    if xyz.shape[1] == 3 and spread[1] < max(_COLLINEAR * spread[0], float(np.median(sigma))):
        raise InputError(
            f"the common points ({listing(ids)}) are collinear in the {which} list, so the rotation about their line "
            "cannot be found; add a point off that line"
        )


def _require_same_hand(old: Floats, new: Floats) -> None:
    mirrored = old * ([-1] + [1] * (old.shape[1] - 1))
    proper, improper = (np.abs(similarity.unweighted(xyz, new).apply(xyz) - new).max() for xyz in (old, mirrored))
    if proper > _MIRRORED * improper + 1e-3 * np.ptp(new, axis=0).max():
        raise InputError("one list is the mirror image of the other; are x and y swapped in one of them?")
