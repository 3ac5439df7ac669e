"""`load` opens a result from its JSON file."""

import os
from pathlib import Path

import numpy as np
import orjson

from setka.adjustment.result import Result
from setka.adjustment.stored import stored_result
from setka.formats.exports.json_files import FORMAT_VERSIONS
from setka.formats.text import decode, read_bytes, unpacked
from setka.support.errors import InputError

_FORMAT = "setka-result"


def load(path: str | os.PathLike[str]) -> Result:
    """Open the JSON file of an adjustment or a design, from this release or any before it.

    Args:
        path: a file of up to 2 GiB, which `write` or `-o` has made.

    Returns:
        A `Result` with its points, ellipses, observations, groups, parameters and tests, in metres and radians. What
        needs the network or the full covariance, such as `sigma` or a report, raises an `InputError` that says so.

    >>> import setka
    >>> files = setka.write(setka.adjust(setka.read("data/monitoring")), "dam.json")
    >>> round(setka.load("dam.json").points["D3"].ellipse.major, 4)
    0.001
    """
    name = os.fsencode(path).decode(errors="replace")
    try:
        content = orjson.loads(decode(unpacked(read_bytes(Path(path)), name), name, None, []))
    except orjson.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: this is not JSON ({error.msg}); setka.read opens networks"
        ) from None
    format_name = content.get("format") if isinstance(content, dict) else None
    if format_name != _FORMAT:
        is_known = isinstance(format_name, str) and format_name in FORMAT_VERSIONS
        cause = f"it holds a {format_name}" if is_known else "it names no such format"
        raise InputError(f"{name}: setka.load opens a {_FORMAT}, and {cause}")
    version = content.get("format_version")
    if version not in range(1, FORMAT_VERSIONS[_FORMAT] + 1):
        is_newer = isinstance(version, int) and version > 0
        cause = "it is from a newer Setka" if is_newer else "its format_version is damaged"
        raise InputError(f"{name}: {cause}; this one reads up to version {FORMAT_VERSIONS[_FORMAT]}")
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return stored_result(content, name)
    except KeyError as missing:
        raise InputError(f"{name}: the file is damaged: the field {missing} is missing") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{name}: the file is damaged: {error}") from None
