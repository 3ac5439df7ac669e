"""The homogeneous horizontal strain of a block of points, between the first epoch and the last.

Apart from a shift and a rotation of the block, a point at (x, y) moves by

    dx = εxx·x + εxy·y          dy = εxy·x + εyy·y

The strain is fitted to the block's own differences, so it does not depend on which points are stable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from setka.deformation.candidates import Candidates
from setka.deformation.causes import Cause
from setka.deformation.common import CommonMarks
from setka.deformation.congruence import Congruence
from setka.deformation.differences import Differences, split_by_rank
from setka.deformation.epoch import Epoch
from setka.deformation.variance import FisherTest, Variance
from setka.support.arrays import Floats, Indices, Texts
from setka.support.errors import InputError
from setka.support.wording import listing

MOST_POINTS = 1000
_ON_A_LINE = 1e-4


@dataclass(frozen=True)
class Strain:
    """The strain of one block, from the first epoch to the last. Strains are ratios, and stretching is positive.

    If the two epochs share no scale, only the shear is known, and the rest is NaN.
    """

    block: str
    ids: tuple[str, ...]
    exx: float
    eyy: float
    exy: float
    sigmas: tuple[float, float, float]
    """The standard deviations of `exx`, `eyy` and `exy`."""
    major: float
    """The larger principal strain."""
    minor: float
    azimuth: float
    """The azimuth of the larger principal strain, in radians from 0 up to π."""
    shear: float
    """The largest shear, which is (major - minor)/2."""
    unstrained: FisherTest
    """This test passes if the block may have kept its shape."""
    homogeneous: FisherTest | None
    """This test passes if one strain fits the whole block. It is None for three points."""


def _differences(
    name: str, ids: Sequence[str], common: CommonMarks, free: Cause, noise: Floats
) -> tuple[Texts, Differences, Floats]:
    """A block's points, their horizontal differences from the first epoch to the last, and their local x and y."""
    aligned = common.aligned
    marks = common.locate(f"the strain of {name}", ids)
    ends = [0, len(aligned.epochs) - 1]
    unknown = np.stack([aligned.unknowns(place, marks)[:, :2] for place in ends])
    if len(lacking := aligned.ids[marks[(unknown < 0).any(axis=(0, 2))]]):
        raise InputError(f"the strain of {name} needs {listing(lacking)} in plan, in the first epoch and in the last")
    if not 3 <= len(marks) <= MOST_POINTS:
        raise InputError(f"the strain of {name} needs from 3 to {MOST_POINTS:,} points, not {len(marks):,}")
    points = np.stack([aligned.points(place, marks) for place in ends])
    # Refraction acts on the heights, so a block's horizontal positions cannot estimate it.
    epochs = [replace(aligned.epochs[place], free=Cause.NONE) for place in ends]
    members = np.arange(len(marks))
    block = Congruence(Candidates(epochs, unknown, points, np.arange(2), members, noise[:2]), members, free)
    return aligned.ids[marks], Differences.of(block), _local_xy(epochs[0], points[0])


def strain_of(
    name: str,
    names: Sequence[str],
    common: CommonMarks,
    free: Cause,
    noise: Floats,
    variance: Variance,
    significance: float,
) -> Strain:
    """Fit a strain to a block of points, by least squares on what no rigid motion changes."""
    ids, differences, (x, y) = _differences(name, names, common, free, noise)
    count = len(ids)
    extent = float(np.hypot(x, y).max()) or 1.0
    if np.linalg.svd(np.stack([x, y]), compute_uv=False)[1] < _ON_A_LINE * extent:
        raise InputError(f"the strain of {name} needs points that are not on one line")
    x = x / extent
    y = y / extent
    one = np.ones(count)

    def columns(*pairs: tuple[Floats, Floats]) -> Floats:
        return np.column_stack([np.column_stack(pair).ravel() / math.sqrt(count) for pair in pairs])

    rigid = np.hstack([differences.null_space, columns((one, 0 * one), (0 * one, one), (-y, x))])
    rigid = rigid @ split_by_rank(rigid, _ON_A_LINE * 30)[0]
    # Two shears, and the dilatation unless a free scale takes it up.
    design = columns((x, -y), (y, x), (x, y))
    design -= rigid @ (rigid.T @ design)
    has_dilatation = np.linalg.norm(design[:, 2]) > 0.01
    design = design if has_dilatation else design[:, :2]
    if np.linalg.svd(design, compute_uv=False)[-1] < _ON_A_LINE:
        raise InputError(f"the strain of {name} cannot be told from a free motion of the network; take more points")
    basis = split_by_rank(rigid.T, 0.5)[1]  # of what no rigid motion changes
    cholesky_factor = np.linalg.cholesky(basis.T @ differences.cofactors @ basis)
    values, design = (np.linalg.solve(cholesky_factor, basis.T @ part) for part in (differences.values, design))
    cofactors = np.linalg.inv(design.T @ design)
    fitted = cofactors @ design.T @ values

    unit = 1 / (extent * math.sqrt(count))
    explained = float(values @ design @ fitted)
    pure_shear, exy, mean = [*(fitted * unit).tolist(), math.nan][:3]
    covariance = np.pad(cofactors * unit**2 * variance.factor, (0, 3 - len(fitted)), constant_values=np.nan)
    sxx = math.sqrt(covariance[0, 0] + covariance[2, 2] + 2 * covariance[0, 2])
    syy = math.sqrt(covariance[0, 0] + covariance[2, 2] - 2 * covariance[0, 2])
    sxy = math.sqrt(covariance[1, 1])
    shear = math.hypot(pure_shear, exy)
    unstrained = variance.test(explained, len(fitted), significance)
    assert unstrained is not None
    return Strain(
        block=name,
        ids=tuple(ids),
        exx=mean + pure_shear,
        eyy=mean - pure_shear,
        exy=exy,
        sigmas=(sxx, syy, sxy),
        major=mean + shear,
        minor=mean - shear,
        azimuth=math.atan2(exy, pure_shear) / 2 % math.pi,
        shear=shear,
        unstrained=unstrained,
        homogeneous=variance.test(float(values @ values) - explained, len(values) - len(fitted), significance),
    )


def _local_xy(epoch: Epoch, points: Indices) -> Floats:
    """The coordinates (2, points) of these points from their centroid, along the axes of the displacements."""
    middle = np.broadcast_to(epoch.origin[points].mean(axis=0), epoch.origin.shape)
    return np.asarray(-epoch.adjusted.geometry.step_between(epoch.origin, middle)[points, :2].T)
