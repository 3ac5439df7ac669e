"""Place one point from its lines of position, in a way that a blunder among them does not spoil.

A locus is a row (type, ax, ay, bx, by, value, sigma, repeats): a ray from a with a bearing, a circle about
a, or the arc from which a and b are seen under an angle. Every pair proposes its crossings, and the
crossing that the other loci support best wins. Polar points, intersections, resections, trilateration and
free stations are all cases of this. Rounds that agree make one locus, which counts for more.
"""

import math

from setka.network.angles import wrap_signed
from setka.support.arrays import Floats
from setka.support.compilation import inner_kernel

RAY = 0.0
CIRCLE = 1.0
ARC = 2.0
LOCUS_SIZE = 8
MOST_LOCI = 24
_MOST_REPEATS = 4.0  # beyond these, rounds share their errors and prove no more
_SAME_ANGLE = 2e-3  # rad
_ON_TOP = 1e9
_MOST_PROPOSING = 7
MOST_CANDIDATES = _MOST_PROPOSING * (_MOST_PROPOSING - 1)
_DRIFT = 2e-4  # start values wander by about this share of a sight
_OUTLIER_SCORE = 8.0  # the most that one locus can object: a misfit of 55 tolerances
DECISIVE_SCORE = 2.5  # a lead this large, a misfit of three tolerances, settles a mirror choice
_SAME_PLACE = 0.03  # m
_AGREEING = 10.0  # tolerances

wrap = inner_kernel(wrap_signed)


@inner_kernel
def keep(loci: Floats, count: int) -> int:
    """Keep locus number `count`, or merge it into an earlier one that it repeats. Returns the new count."""
    new = loci[count]
    for i in range(0 if new[0] == CIRCLE else count):
        old = loci[i]
        same_ends = old[0] == new[0] and old[1] == new[1] and old[2] == new[2] and old[3] == new[3] and old[4] == new[4]
        if same_ends and abs(wrap(new[5] - old[5])) < _SAME_ANGLE + 5 * new[6]:
            if old[7] < _MOST_REPEATS:
                old[7] += 1
                old[5] += wrap(new[5] - old[5]) / old[7]
            return count
    new[7] = 1.0
    return min(count + 1, MOST_LOCI)


@inner_kernel
def _misfit(locus: Floats, x: float, y: float) -> tuple[float, float, float]:
    """How far (x, y) lies off the locus, in tolerances, and the gradient of that."""
    dx = x - locus[1]
    dy = y - locus[2]
    square = dx * dx + dy * dy + 1e-300
    if locus[0] == CIRCLE:
        length = math.sqrt(square)
        tolerance = 0.005 + 3 * locus[6] + _DRIFT * locus[5]
        return (length - locus[5]) / tolerance, dx / length / tolerance, dy / length / tolerance
    angle = math.atan2(dy, dx)
    gx = -dy / square
    gy = dx / square
    shortest = square
    if locus[0] == ARC:
        dx = x - locus[3]
        dy = y - locus[4]
        square = dx * dx + dy * dy + 1e-300
        angle = math.atan2(dy, dx) - angle
        gx = -dy / square - gx
        gy = dx / square - gy
        shortest = min(shortest, square)
    if shortest < 1e-4:  # on top of the point sighted, where any angle would fit
        return _ON_TOP, 0.0, 0.0
    tolerance = 3 * locus[6] + _DRIFT + min(0.005 / math.sqrt(shortest), 0.005)
    return wrap(angle - locus[5]) / tolerance, gx / tolerance, gy / tolerance


@inner_kernel
def score(loci: Floats, x: float, y: float, hopeless: float) -> float:
    """The lower the better. Counting stops beyond `hopeless`."""
    total = 0.0
    for i in range(len(loci)):
        off = _misfit(loci[i], x, y)[0]
        if off == _ON_TOP:
            return math.inf
        total += loci[i, 7] * min(math.log1p(off**2), _OUTLIER_SCORE)
        if total > hopeless:
            break
    return total


@inner_kernel
def _curve(locus: Floats, x0: float, y0: float) -> tuple[float, float, float, float]:
    """(k, p, q, r) in k·(x² + y²) + p·x + q·y + r = 0, about (x0, y0). A flat arc needs no special case."""
    ax = locus[1] - x0
    ay = locus[2] - y0
    if locus[0] == CIRCLE:
        return 1.0, -2 * ax, -2 * ay, ax * ax + ay * ay - locus[5] ** 2
    sine = math.sin(locus[5])
    cosine = math.cos(locus[5])
    if locus[0] == RAY:
        return 0.0, sine, -cosine, ay * cosine - ax * sine
    bx = locus[3] - x0
    by = locus[4] - y0
    p = -sine * (ax + bx) - cosine * (ay - by)
    q = -sine * (ay + by) - cosine * (bx - ax)
    return sine, p, q, sine * (ax * bx + ay * by) - cosine * (ax * by - ay * bx)


@inner_kernel
def propose(loci: Floats, candidates: Floats) -> int:
    """Fill `candidates` with rows (x, y, score), and return their number."""
    count = 0
    proposing = min(len(loci), _MOST_PROPOSING)
    x0 = loci[0, 1]
    y0 = loci[0, 2]
    lowest = math.inf
    best_x = best_y = math.inf
    for i in range(proposing):
        for j in range(i):
            k, p, q, r = _curve(loci[i * len(loci) // proposing], x0, y0)
            k2, p2, q2, r2 = _curve(loci[j * len(loci) // proposing], x0, y0)
            if abs(k2) * math.hypot(p, q) > abs(k) * math.hypot(p2, q2) or k == 0.0:
                k, p, q, r, k2, p2, q2, r2 = k2, p2, q2, r2, k, p, q, r
            if k != 0.0:  # the common chord takes the place of the flatter curve
                p2 = p2 - p * k2 / k
                q2 = q2 - q * k2 / k
                r2 = r2 - r * k2 / k
            norm = math.hypot(p2, q2)
            fx = -r2 * p2 / norm**2
            fy = -r2 * q2 / norm**2
            ux = -q2 / norm
            uy = p2 / norm
            b = p * ux + q * uy
            c = k * (fx * fx + fy * fy) + p * fx + q * fy + r
            gap = b * b - 4 * k * c
            half = -(b + math.copysign(math.sqrt(max(gap, 0.0)), b)) / 2
            # Curves that just miss each other propose the place where they come closest.
            for t in (half / k, c / half if gap > 0 else math.inf):
                if abs(t) < 1e10:
                    x = x0 + fx + t * ux
                    y = y0 + fy + t * uy
                    if abs(x - best_x) + abs(y - best_y) < _SAME_PLACE:
                        continue
                    own = score(loci, x, y, lowest + DECISIVE_SCORE)
                    if own == math.inf:
                        continue
                    candidates[count, 0] = x
                    candidates[count, 1] = y
                    candidates[count, 2] = own
                    if own < lowest:
                        lowest, best_x, best_y = own, x, y
                    count += 1
    return count


@inner_kernel
def refine(loci: Floats, x: float, y: float) -> tuple[float, float, int, float]:
    """A robust fit from (x, y). Also the number of loci that agree, and how squarely they cross (0 … 1)."""
    agreeing, crossing = 0, 0.0
    for _ in range(3):
        xx = xy = yy = bx = by = uxx = uxy = uyy = 0.0
        agreeing = 0
        for i in range(len(loci)):
            off, gx, gy = _misfit(loci[i], x, y)
            weight = loci[i, 7] / (1 + (off / _AGREEING) ** 2) ** 2
            xx = xx + weight * gx * gx
            xy = xy + weight * gx * gy
            yy = yy + weight * gy * gy
            bx = bx + weight * gx * off
            by = by + weight * gy * off
            if abs(off) < _AGREEING:
                agreeing += int(loci[i, 7])
                size = gx * gx + gy * gy + 1e-300
                uxx = uxx + gx * gx / size
                uxy = uxy + gx * gy / size
                uyy = uyy + gy * gy / size
        crossing = 4 * (uxx * uyy - uxy * uxy) / (uxx + uyy) ** 2 if agreeing else 0.0
        determinant = xx * yy - xy * xy
        if determinant > 1e-6 * (xx + yy) ** 2:
            x = x - (yy * bx - xy * by) / determinant
            y = y - (xx * by - xy * bx) / determinant
    return x, y, agreeing, crossing
