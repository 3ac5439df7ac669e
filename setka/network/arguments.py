"""Turn the scalars and sequences that callers pass into checked columns."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from setka.network.kinds import HOLD_WORDS
from setka.support.arrays import Array, Floats, Mask
from setka.support.errors import InputError

Ids: TypeAlias = str | int | Sequence[str] | Sequence[int] | Array
Numbers: TypeAlias = float | Sequence[Any] | Array


def as_names(what: str, given: Any) -> list[str]:
    items = np.atleast_1d(np.asarray(given, object))
    if items.ndim > 1:
        raise InputError(f"{what} must be one name or a flat sequence of names")
    names = items.tolist()
    if not set(map(type, names)) <= {str}:
        if not all(isinstance(name, str | int | np.integer) for name in names):
            raise InputError(f"{what} must be text or whole numbers")
        names = [str(name) for name in names]
    if "" in names:
        raise InputError(f"{what} holds an empty name")
    return list(names)


def as_numbers(what: str, given: Any) -> Floats:
    """Floats; `None` becomes NaN."""
    try:
        return np.atleast_1d(np.array(given, float))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers") from None


def common_length(**columns: Any) -> int:
    """The number of rows, where a single item serves every row."""
    if deep := [name for name, column in columns.items() if getattr(column, "ndim", 1) > 1]:
        raise InputError(f"{deep[0]} must be one number or a flat sequence")
    lengths = {name: len(column) for name, column in columns.items() if len(column) != 1}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"the arguments differ in length: {sizes}")
    return next(iter(lengths.values()), 1)


def as_axes(what: str, given: Any, count: int, choices: Sequence[str]) -> Mask:
    """(count, 3) flags from words of `HOLD_WORDS`, one or one a point."""
    words = np.atleast_1d(np.asarray(given, str))
    distinct, place = np.unique(words, return_inverse=True)
    if odd := set(distinct.tolist()) - set(choices):
        raise InputError(f"{what} must be {', '.join(map(repr, choices[:-1]))} or '{choices[-1]}', not '{min(odd)}'")
    common_length(ids=range(count), **{what: words})
    flags = np.array([HOLD_WORDS[word] for word in distinct.tolist()], bool).reshape(-1, 3)
    return np.broadcast_to(flags[place], (count, 3))


def as_halves(what: str, given: Any, count: int) -> Mask:
    """(count, 2) flags for plan and height."""
    return as_axes(what, given, count, ("", "xy", "z", "xyz"))[:, 1:]


def as_covariance(given: Any, count: int, block: int = 0) -> Floats:
    """A stack of symmetric matrices: one over all `count` rows, or one for each `block` of rows."""
    matrix = as_numbers("covariance", given)
    if block and matrix.shape in ((block, block), (count // block, block, block)):
        stack = np.broadcast_to(matrix, (count // block, block, block))
    elif matrix.shape == (count, count):
        stack = matrix[None]
    else:
        raise InputError(f"covariance must be {count} × {count}, not of shape {matrix.shape}")
    if not np.isfinite(stack).all():
        raise InputError("covariance is not finite")
    scale = np.sqrt(np.abs(np.diagonal(stack, axis1=1, axis2=2)))
    if (np.abs(stack - stack.transpose(0, 2, 1)) > 1e-6 * scale[:, :, None] * scale[:, None, :]).any():
        raise InputError("covariance is not symmetric")
    return stack
