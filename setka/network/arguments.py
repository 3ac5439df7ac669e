"""Turn the scalars and sequences that callers pass into checked columns. `what` names the argument in messages."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from setka.network.kinds import FIX_WORDS
from setka.support.arrays import Array, Floats, Mask
from setka.support.errors import InputError

Ids: TypeAlias = str | int | Sequence[str] | Sequence[int] | Array
Numbers: TypeAlias = float | Sequence[Any] | Array


def as_names(what: str, given: Any) -> list[str]:
    """One name or a sequence of names as a list of strings. Whole numbers are accepted as names."""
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
    """One number or a sequence of numbers as an array of floats. None becomes NaN."""
    try:
        return np.atleast_1d(np.array(given, float))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers") from None


def common_length(**columns: Any) -> int:
    """The length that all the columns share. A column with a single item fits any length."""
    if nested := [name for name, column in columns.items() if getattr(column, "ndim", 1) > 1]:
        raise InputError(f"{nested[0]} must be one number or a flat sequence")
    lengths = {name: len(column) for name, column in columns.items() if len(column) != 1}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"the arguments differ in length: {sizes}")
    return next(iter(lengths.values()), 1)


def as_axes(what: str, given: Any, count: int, choices: Sequence[str]) -> Mask:
    """A mask (count, 3) of x, y and z from words such as 'xy'. `given` is one word for all points, or one for each."""
    words = np.atleast_1d(np.asarray(given, str))
    distinct, word_numbers = np.unique(words, return_inverse=True)
    if unknown := set(distinct.tolist()) - set(choices):
        raise InputError(
            f"{what} must be {', '.join(map(repr, choices[:-1]))} or '{choices[-1]}', not '{min(unknown)}'"
        )
    common_length(ids=range(count), **{what: words})
    flags = np.array([FIX_WORDS[word] for word in distinct.tolist()], bool).reshape(-1, 3)
    return np.broadcast_to(flags[word_numbers], (count, 3))


def as_components(what: str, given: Any, count: int) -> Mask:
    """A mask (count, 2) of the horizontal and the vertical component, from the words 'xy', 'z' and 'xyz'."""
    return as_axes(what, given, count, ("", "xy", "z", "xyz"))[:, 1:]


def as_covariance(given: Any, count: int, block: int = 0) -> Floats:
    """A checked stack of covariance matrices: either one for all `count` values, or one for each `block` of them."""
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
