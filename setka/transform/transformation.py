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
    """What `transform_coordinates` found. Lengths are in metres."""

    scales: tuple[MeanScale, ...]
    """The means with weights 1, S, S² and 1/m²."""
    least_squares: similarity.Similarity
    direct: similarity.Similarity
    common: tuple[str, ...]
    residuals: Floats
    """The common points as transformed by least squares, minus their given new coordinates."""
    direct_residuals: Floats
    dof: int
    sigma0: float
    """Near 1 if the given errors are right. If none are given, it is the error of one coordinate in metres."""
    transformed: Coordinates
    """The old points that are not in the new list, transformed by least squares."""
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
    row_in_new = {name: row for row, name in enumerate(new.ids.tolist())}
    shared = np.array([name in row_in_new for name in old.ids.tolist()], bool)
    ids = old.ids[shared]
    matched = np.array([row_in_new[name] for name in ids.tolist()], int)
    unmatched = np.delete(new.ids, matched)
    warnings = []
    if len(unmatched):
        hint = suggestion(unmatched[0], old.ids[~shared].tolist()) if len(unmatched) == 1 else ""
        warnings.append(f"only in the new list, and not used: {listing(unmatched)}{hint}")
    if len(ids) < axes:
        common_points = f"{counted(len(ids), 'common point')}{f' ({listing(ids)})' if len(ids) else ''}"
        raise InputError(
            "; ".join(
                [
                    f"too few common points: a {axes}D transformation needs {axes}, and the lists have {common_points}",
                    *warnings,
                ]
            )
        )
    old_xyz = old.xyz[shared]
    new_xyz = new.xyz[matched]
    old_sigma = old.sigma[shared]
    new_sigma = new.sigma[matched]
    _require_sound_figure("old", ids, old_xyz, old_sigma)
    _require_sound_figure("new", ids, new_xyz, new_sigma)
    _require_same_handedness(old_xyz, new_xyz)
    estimated = not (old_sigma.any() or new_sigma.any())
    if estimated:
        new_sigma = np.ones_like(new_xyz)
    if (exact := (old_sigma == 0).any(axis=1) & (new_sigma == 0).any(axis=1)).any():
        raise InputError(
            f"points {listing(ids[exact])} have no errors in either list, while others do; give theirs too"
        )

    fit, squares = similarity.least_squares(old_xyz, new_xyz, old_sigma, new_sigma)
    dof = old_xyz.size - len(fit._covariance)
    sigma0 = math.sqrt(squares / dof) if dof else math.nan
    scales, gradient = mean_scales(old_xyz, new_xyz, old_sigma, new_sigma)
    direct = similarity.direct(old_xyz, new_xyz, old_sigma, new_sigma, scales[-1].value, gradient)
    if estimated:
        fit, direct = (replace(route, _covariance=route._covariance * sigma0**2) for route in (fit, direct))
        scales = [
            replace(mean, formula_sigma=mean.formula_sigma * sigma0, sigma=mean.sigma * sigma0) for mean in scales
        ]
    residuals = fit.apply(old_xyz) - new_xyz
    if not dof:
        warnings.append("no redundancy: two points fit any transformation exactly, a mirrored or wrong one too")
    elif estimated:
        warnings.append("the lists give no errors, so they were estimated from the residuals")
    elif sigma0 > global_test(squares, dof, 0.95).upper:
        worst = ids[np.linalg.norm(residuals, axis=1).argmax()]
        warnings.append(f"the residuals are {sigma0:.3g} times what the errors allow; the largest is at {worst}")
    others = Coordinates(old.ids[~shared], fit.apply(old.xyz[~shared]))
    others.sigma = fit._sigma_at(old.xyz[~shared], old.sigma[~shared])
    return Transformation(
        scales=tuple(scales),
        least_squares=fit,
        direct=direct,
        common=tuple(ids),
        residuals=residuals,
        direct_residuals=direct.apply(old_xyz) - new_xyz,
        dof=dof,
        sigma0=sigma0,
        transformed=others,
        warnings=tuple(warnings),
        _sources=(*old._sources, *new._sources),
    )


def _require_sound_figure(which: str, ids: Texts, xyz: Floats, sigma: Floats) -> None:
    """Refuse common points that coincide or, in 3D, lie on one line."""
    from scipy.spatial import KDTree

    distinct, first, number = np.unique(xyz, axis=0, return_index=True, return_inverse=True)
    twins = [(first[number[row]], row) for row in np.flatnonzero(first[number] != np.arange(len(xyz)))[:10]]
    twins += [tuple(first[pair]) for pair in KDTree(distinct).query_pairs(_COINCIDENT, output_type="ndarray")[:10]]
    if twins:
        raise InputError(
            f"coincident points in the {which} list: {listing(f'{ids[i]} and {ids[j]}' for i, j in twins)}"
        )
    # A straight row of points fixes a plane transformation, but not the turn about itself in space.
    extents = np.linalg.svd(xyz - xyz.mean(axis=0), compute_uv=False) / math.sqrt(len(xyz))
    if xyz.shape[1] == 3 and extents[1] < max(_COLLINEAR * extents[0], float(np.median(sigma))):
        raise InputError(
            f"the common points ({listing(ids)}) are collinear in the {which} list, so the rotation about their line "
            "cannot be found; add a point off that line"
        )


def _require_same_handedness(old: Floats, new: Floats) -> None:
    """Refuse two lists of which one fits the mirror image of the other far better than the other itself."""
    mirrored = old * ([-1] + [1] * (old.shape[1] - 1))
    proper, improper = (np.abs(similarity.unweighted(xyz, new).apply(xyz) - new).max() for xyz in (old, mirrored))
    if proper > _MIRRORED * improper + 1e-3 * np.ptp(new, axis=0).max():
        raise InputError("one list is the mirror image of the other; are x and y swapped in one of them?")
