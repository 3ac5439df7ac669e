"""Place one point from its lines of position, in a way that a blunder among them does not spoil.

A line of position, or locus, is one of three curves: a ray from a point A with a known bearing, a circle about A, or
the arc from which A and B are seen under a known angle. Every pair of loci proposes its intersections, and the one that
the other loci support best wins. Polar points, intersections, resections, trilateration and free stations are all
cases of this. Rounds that agree are merged into one locus, which then counts for more.
"""

import math

from setka.network.angles import wrap_signed
from setka.support.arrays import Floats
from setka.support.kernels import inner_kernel

# A locus is a row of an array, with these columns. Its value is a bearing, a radius or an angle.
TYPE, AX, AY, BX, BY, VALUE, SIGMA, REPEATS = range(8)
LOCUS_SIZE = 8
RAY = 0.0
CIRCLE = 1.0
ARC = 2.0

MOST_LOCI = 24
_MOST_REPEATS = 4.0  # Further rounds share their errors with these, and prove no more.
_SAME_ANGLE = 2e-3  # rad
_ON_TOP = 1e9  # the misfit of a candidate that lies on a point which it sights
_MOST_PROPOSING = 7
MOST_CANDIDATES = _MOST_PROPOSING * (_MOST_PROPOSING - 1)
_DRIFT = 2e-4  # Start values wander by about this share of a sight.
_OUTLIER_SCORE = 8.0  # the most that one locus can add to a score, which is a misfit of 55 tolerances
DECISIVE_SCORE = 2.5  # A lead this large, which is a misfit of three tolerances, settles a choice of mirror positions.
_SAME_PLACE = 0.03  # m
_AGREEING = 10.0  # tolerances

wrap = inner_kernel(wrap_signed)


@inner_kernel
def keep(loci: Floats, count: int) -> int:
    """Keep the locus in row `count`, or merge it into an earlier one that it repeats. Return the new count."""
    new = loci[count]
    for i in range(0 if new[TYPE] == CIRCLE else count):
        old = loci[i]
        same_points = old[AX] == new[AX] and old[AY] == new[AY] and old[BX] == new[BX] and old[BY] == new[BY]
        if old[TYPE] == new[TYPE] and same_points and abs(wrap(new[VALUE] - old[VALUE])) < _SAME_ANGLE + 5 * new[SIGMA]:
            if old[REPEATS] < _MOST_REPEATS:
                old[REPEATS] += 1
                old[VALUE] += wrap(new[VALUE] - old[VALUE]) / old[REPEATS]
            return count
    new[REPEATS] = 1.0
    return min(count + 1, MOST_LOCI)


@inner_kernel
def _misfit(locus: Floats, x: float, y: float) -> tuple[float, float, float]:
    """How far (x, y) lies off the locus, in units of its tolerance, and the derivatives of that by x and y."""
    dx = x - locus[AX]
    dy = y - locus[AY]
    square = dx * dx + dy * dy + 1e-300
    if locus[TYPE] == CIRCLE:
        length = math.sqrt(square)
        tolerance = 0.005 + 3 * locus[SIGMA] + _DRIFT * locus[VALUE]
        return (length - locus[VALUE]) / tolerance, dx / length / tolerance, dy / length / tolerance
    angle = math.atan2(dy, dx)
    by_x = -dy / square
    by_y = dx / square
    shortest_square = square
    if locus[TYPE] == ARC:
        dx = x - locus[BX]
        dy = y - locus[BY]
        square = dx * dx + dy * dy + 1e-300
        angle = math.atan2(dy, dx) - angle
        by_x = -dy / square - by_x
        by_y = dx / square - by_y
        shortest_square = min(shortest_square, square)
    if shortest_square < 1e-4:  # On top of the point that is sighted, any angle would fit.
        return _ON_TOP, 0.0, 0.0
    tolerance = 3 * locus[SIGMA] + _DRIFT + min(0.005 / math.sqrt(shortest_square), 0.005)
    return wrap(angle - locus[VALUE]) / tolerance, by_x / tolerance, by_y / tolerance


@inner_kernel
def score(loci: Floats, x: float, y: float, hopeless: float) -> float:
    """A robust sum of the misfits at (x, y), so lower is better. The sum stops early once it exceeds `hopeless`."""
    total = 0.0
    for i in range(len(loci)):
        misfit = _misfit(loci[i], x, y)[0]
        if misfit == _ON_TOP:
            return math.inf
        total += loci[i, REPEATS] * min(math.log1p(misfit**2), _OUTLIER_SCORE)
        if total > hopeless:
            break
    return total


@inner_kernel
def _curve(locus: Floats, x0: float, y0: float) -> tuple[float, float, float, float]:
    """The coefficients of the locus in k·(x² + y²) + p·x + q·y + r = 0, with x and y relative to (x0, y0).

    This form covers circles and straight lines alike, so an arc that is nearly straight needs no special case.
    """
    ax = locus[AX] - x0
    ay = locus[AY] - y0
    if locus[TYPE] == CIRCLE:
        return 1.0, -2 * ax, -2 * ay, ax * ax + ay * ay - locus[VALUE] ** 2
    sine = math.sin(locus[VALUE])
    cosine = math.cos(locus[VALUE])
    if locus[TYPE] == RAY:
        return 0.0, sine, -cosine, ay * cosine - ax * sine
    bx = locus[BX] - x0
    by = locus[BY] - y0
    p = -sine * (ax + bx) - cosine * (ay - by)
    q = -sine * (ay + by) - cosine * (bx - ax)
    return sine, p, q, sine * (ax * bx + ay * by) - cosine * (ax * by - ay * bx)


@inner_kernel
def propose(loci: Floats, candidates: Floats) -> int:
    """Intersect pairs of loci. Fill `candidates` with rows (x, y, score), and return their number."""
    count = 0
    proposing = min(len(loci), _MOST_PROPOSING)
    x0 = loci[0, AX]
    y0 = loci[0, AY]
    best_score = math.inf
    best_x = best_y = math.inf
    for i in range(proposing):
        for j in range(i):
            k, p, q, r = _curve(loci[i * len(loci) // proposing], x0, y0)
            k2, p2, q2, r2 = _curve(loci[j * len(loci) // proposing], x0, y0)
            # Make the second curve the straighter one, and replace it by the straight line through both intersections.
            if abs(k2) * math.hypot(p, q) > abs(k) * math.hypot(p2, q2) or k == 0.0:
                k, p, q, r, k2, p2, q2, r2 = k2, p2, q2, r2, k, p, q, r
            if k != 0.0:
                p2 -= p * k2 / k
                q2 -= q * k2 / k
                r2 -= r * k2 / k

            # That line is foot + t·along. Putting it into the first curve gives k·t² + b·t + c = 0.
            norm = math.hypot(p2, q2)
            if norm**2 == 0.0:  # Concentric circles have no such line.
                continue
            foot_x = -r2 * p2 / norm**2
            foot_y = -r2 * q2 / norm**2
            along_x = -q2 / norm
            along_y = p2 / norm
            b = p * along_x + q * along_y
            c = k * (foot_x * foot_x + foot_y * foot_y) + p * foot_x + q * foot_y + r
            discriminant = b * b - 4 * k * c
            # This form of the roots avoids cancellation. Curves that just miss each other give their closest approach.
            k_times_root = -(b + math.copysign(math.sqrt(max(discriminant, 0.0)), b)) / 2
            first_root = k_times_root / k if k != 0.0 else math.inf
            second_root = c / k_times_root if discriminant > 0 else math.inf
            for t in (first_root, second_root):
                if not abs(t) < 1e10:
                    continue
                x = x0 + foot_x + t * along_x
                y = y0 + foot_y + t * along_y
                if abs(x - best_x) + abs(y - best_y) < _SAME_PLACE:
                    continue
                new_score = score(loci, x, y, best_score + DECISIVE_SCORE)
                if new_score == math.inf:
                    continue
                candidates[count, 0] = x
                candidates[count, 1] = y
                candidates[count, 2] = new_score
                count += 1
                if new_score < best_score:
                    best_score = new_score
                    best_x = x
                    best_y = y
    return count


@inner_kernel
def refine(loci: Floats, x: float, y: float) -> tuple[float, float, int, float]:
    """Improve (x, y) by three steps of robust least squares.

    Returns the new x and y, the number of loci that agree with them, and how squarely those cross, from 0 to 1.
    """
    agreeing = 0
    squareness = 0.0
    for _ in range(3):
        n_xx = n_xy = n_yy = right_x = right_y = 0.0  # the normal equations
        unit_xx = unit_xy = unit_yy = 0.0  # the same matrix for unit normals of the loci that agree
        agreeing = 0
        for i in range(len(loci)):
            misfit, by_x, by_y = _misfit(loci[i], x, y)
            weight = loci[i, REPEATS] / (1 + (misfit / _AGREEING) ** 2) ** 2
            n_xx += weight * by_x * by_x
            n_xy += weight * by_x * by_y
            n_yy += weight * by_y * by_y
            right_x += weight * by_x * misfit
            right_y += weight * by_y * misfit
            if abs(misfit) < _AGREEING:
                agreeing += int(loci[i, REPEATS])
                square = by_x * by_x + by_y * by_y + 1e-300
                unit_xx += by_x * by_x / square
                unit_xy += by_x * by_y / square
                unit_yy += by_y * by_y / square
        squareness = 4 * (unit_xx * unit_yy - unit_xy * unit_xy) / (unit_xx + unit_yy) ** 2 if agreeing else 0.0
        determinant = n_xx * n_yy - n_xy * n_xy
        if determinant > 1e-6 * (n_xx + n_yy) ** 2:
            x -= (n_yy * right_x - n_xy * right_y) / determinant
            y -= (n_xx * right_y - n_xy * right_x) / determinant
    return x, y, agreeing, squareness
