"""The four mean scales of "On the errors of determining mean values of linear scales" (1983).

Each is a weighted mean of S′/S over all lines between common points. The paper's errors (11)-(14) take
the lines as independent; the rigorous ones propagate the coordinates, which the lines share. The lines
are summed as they are made, so memory grows with the points and only time with their square.
"""

import math
from dataclasses import dataclass

import numpy as np

from setka.linalg.threads import run_in_parallel
from setka.support.arrays import Floats
from setka.support.kernels import compile_from_now_on, kernel

WEIGHTS = ("1", "S", "S²", "1/m²")
_THREADED_POINTS = 2000
_INTERPRETED_POINTS = 100  # The work grows with the square of their number.
_PIECES = 4


@dataclass(frozen=True)
class MeanScale:
    """One weighted mean of the ratios of new to old lengths."""

    weights: str
    value: float
    formula_sigma: float
    """Its standard deviation by the paper's formulas (11)-(14), which take the lines as independent."""
    sigma: float
    """Its rigorous standard deviation, from the errors of the coordinates."""


def mean_scales(old: Floats, new: Floats, old_sigma: Floats, new_sigma: Floats) -> tuple[list[MeanScale], Floats]:
    """The four mean scales of points (points, axes) with these sigmas, all in metres.

    Also returns the derivatives (points, old or new, axes) of the fourth mean, which the direct transformation needs.
    """
    count, axes = old.shape
    if count > _INTERPRETED_POINTS:
        compile_from_now_on()
    points = np.zeros((count, 4, 3))
    points[:, :, :axes] = np.stack([old, new, old_sigma**2, new_sigma**2], axis=1)
    pieces = _PIECES if count > _THREADED_POINTS else 1
    sums = np.zeros((pieces, 4, 3))
    gradients = np.zeros((pieces, count, 4, 2, 3))

    def add(piece: int) -> None:
        _sum_lines(points, piece, pieces, sums[piece], gradients[piece])

    if pieces > 1:
        run_in_parallel(add, range(pieces))
    else:
        add(0)
    weight, weighted, variance = sums.sum(axis=0).T
    gradient = gradients.sum(axis=0) / weight[:, None, None]
    rigorous = np.sqrt(np.einsum("pmsa,psa->m", gradient**2, points[:, 2:]))
    figures = np.stack([weighted / weight, np.sqrt(variance) / weight, rigorous], axis=1).tolist()
    return [MeanScale(name, *row) for name, row in zip(WEIGHTS, figures, strict=True)], gradient[:, 3, :, :axes]


@kernel
def _sum_lines(points: Floats, first: int, step: int, sums: Floats, gradient: Floats) -> None:
    """Add up the lines from every `step`-th point, beginning with `first`, to all the points before it.

    `points` holds each point's old and new coordinates, and then their variances. For each mean, `sums` receives Σp,
    Σp·k and Σp²·m², where k is a line's scale, m² its variance and p its weight. `gradient` receives the derivatives of
    Σp·k.
    """
    of_this_point = np.empty((4, 3))  # Summing by points limits round-off over billions of lines.
    for i in range(first, len(points), step):
        for mean in range(4):
            of_this_point[mean, 0] = of_this_point[mean, 1] = of_this_point[mean, 2] = 0.0
        for j in range(i):
            old_square = new_square = old_variance = new_variance = 0.0
            for axis in range(3):
                old_part = points[j, 0, axis] - points[i, 0, axis]
                new_part = points[j, 1, axis] - points[i, 1, axis]
                old_square += old_part * old_part
                new_square += new_part * new_part
                old_variance += old_part * old_part * (points[i, 2, axis] + points[j, 2, axis])
                new_variance += new_part * new_part * (points[i, 3, axis] + points[j, 3, axis])
            scale = math.sqrt(new_square / old_square)
            variance = (new_variance / new_square + scale**2 * old_variance / old_square) / old_square  # (7), (9)
            weights = (1.0, math.sqrt(old_square), old_square, 1 / variance)
            by_old = -scale / old_square
            by_new = scale / new_square
            for mean in range(4):
                weight = weights[mean]
                of_this_point[mean, 0] += weight
                of_this_point[mean, 1] += weight * scale
                of_this_point[mean, 2] += weight * weight * variance
                for axis in range(3):
                    old_part = weight * by_old * (points[j, 0, axis] - points[i, 0, axis])
                    new_part = weight * by_new * (points[j, 1, axis] - points[i, 1, axis])
                    gradient[j, mean, 0, axis] += old_part
                    gradient[i, mean, 0, axis] -= old_part
                    gradient[j, mean, 1, axis] += new_part
                    gradient[i, mean, 1, axis] -= new_part
        for mean in range(4):
            for column in range(3):
                sums[mean, column] += of_this_point[mean, column]
