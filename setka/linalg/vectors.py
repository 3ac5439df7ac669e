"""Vector loops for kernels. Numba's array expressions would allocate, and take seconds to compile."""

from setka._arrays import Array
from setka._compile import inner


@inner
def add_multiple(target: Array, column: Array, times: float) -> None:
    for i in range(len(target)):
        target[i] += times * column[i]


@inner
def dot(left: Array, right: Array) -> float:
    # Four sums, because one would wait for each addition in turn.
    a = b = c = d = 0.0
    whole = len(left) // 4
    for i in range(whole):
        a += left[4 * i] * right[4 * i]
        b += left[4 * i + 1] * right[4 * i + 1]
        c += left[4 * i + 2] * right[4 * i + 2]
        d += left[4 * i + 3] * right[4 * i + 3]
    for i in range(4 * whole, len(left)):
        a += left[i] * right[i]
    return (a + b) + (c + d)


@inner
def copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]
