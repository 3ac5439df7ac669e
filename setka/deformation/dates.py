"""The times of the epochs."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from setka.support.arrays import Floats
from setka.support.errors import InputError
from setka.support.times import as_date, date_text

_YEAR = timedelta(days=365.25)
_TIME_IN_A_NAME = r"(?:[T_ -]([01][0-9]|2[0-3])[-:._h]?([0-5][0-9])(?:[-:._m]?([0-5][0-9]))?)?(?![0-9])"
_ISO_IN_A_NAME = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})-([0-9]{2})-([0-9]{2})" + _TIME_IN_A_NAME)
_COMPACT_IN_A_NAME = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})_?([0-9]{2})_?([0-9]{2})" + _TIME_IN_A_NAME)


def as_dates(given: Sequence[Any], count: int) -> tuple[datetime, ...]:
    """Check that there are `count` dates in rising order, and convert them."""
    if isinstance(given, str) or len(given) != count:
        raise InputError(f"there are {count} epochs, so there must be {count} dates")
    dates = tuple(map(as_date, given))
    for earlier, later in pairwise(dates):
        if later <= earlier:
            raise InputError(f"give the epochs in order of time: {date_text(later)} follows {date_text(earlier)}")
    return dates


def dates_in_names(names: Sequence[str]) -> list[str] | None:
    """The last date in each name, with its time of day, provided that every name has one and that they all differ.

    Digits such as 20250501 may be a serial number, so they count only if they are dates in rising order.
    """
    dates = _last_matches(_ISO_IN_A_NAME, names)
    if dates is None and (compact := _last_matches(_COMPACT_IN_A_NAME, names)):
        with suppress(InputError):
            as_dates(compact, len(names))
            return compact
    return dates


def _last_matches(pattern: re.Pattern[str], names: Sequence[str]) -> list[str] | None:
    dates = []
    for name in names:
        if matches := pattern.findall(name):
            year, month, day, hour, minute, second = (part or "00" for part in matches[-1])
            dates.append(f"{year}-{month}-{day}T{hour}:{minute}:{second}".removesuffix("T00:00:00"))
    return dates if len(set(dates)) == len(names) else None


def order_warnings(names: Sequence[str]) -> list[str]:
    """A warning if names that differ only in their numbers are not in the order of those, as a shell sorts them."""
    if len({re.sub("[0-9]+", "0", name) for name in names}) > 1:
        return []
    numbers = [[int(digits[:18]) for digits in re.findall("[0-9]+", name)] for name in names]
    in_order = [name for _, name in sorted(zip(numbers, names, strict=True))]
    for given, expected in zip(names, in_order, strict=True):
        if given != expected:
            return [
                f"{given} comes before {expected}, so the epochs may be out of order. They are compared as they were "
                "given; give the oldest first, or give --dates"
            ]
    return []


def years(dates: Sequence[datetime]) -> Floats:
    """Each date in Julian years since the first."""
    return np.array([(moment - dates[0]) / _YEAR for moment in dates])
