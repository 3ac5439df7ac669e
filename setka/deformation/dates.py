"""The times of the epochs."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from setka.support.arrays import Floats
from setka.support.errors import InputError

_YEAR = timedelta(days=365.25)
_TIME_IN_A_NAME = r"(?:[T_ -]([01][0-9]|2[0-3])[-:._h]?([0-5][0-9])(?:[-:._m]?([0-5][0-9]))?)?(?![0-9])"
_ISO_IN_A_NAME = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})-([0-9]{2})-([0-9]{2})" + _TIME_IN_A_NAME)
_COMPACT_IN_A_NAME = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})_?([0-9]{2})_?([0-9]{2})" + _TIME_IN_A_NAME)
_DAY_FIRST = re.compile(r"([0-9]{1,2})\.([0-9]{1,2})\.([0-9]{4})(.*)")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})(.*)")


def as_dates(given: Sequence[Any], count: int) -> tuple[datetime, ...]:
    """Check that there are `count` dates in rising order, and convert them."""
    if isinstance(given, str) or len(given) != count:
        raise InputError(f"there are {count} epochs, so there must be {count} dates")
    dates = tuple(map(as_date, given))
    for earlier, later in pairwise(dates):
        if later <= earlier:
            raise InputError(f"give the epochs in order of time: {date_text(later)} follows {date_text(earlier)}")
    return dates


def as_date(given: Any) -> datetime:
    """A time from a date, a text or a decimal year. One with a time zone is converted to UTC.

    A text has the year first, or is like 15.03.2024. One like 03/04/2024 is refused, as countries read it differently.
    """
    try:
        if isinstance(given, int | float) or re.fullmatch(r"[0-9]{4}(\.[0-9]*)?", str(given)):
            year, fraction = divmod(float(given), 1)
            start = datetime(int(year), 1, 1)
            return start + fraction * (start.replace(year=start.year + 1) - start)
        moment = datetime.fromisoformat(given.isoformat() if isinstance(given, date) else _in_iso_form(str(given)))
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise InputError(
            f"'{str(given)[:40]}' is no date; write it like 2024-03-15, 2024-03-15T14:30, 15.03.2024 14:30 or 2024.2"
        ) from None


def _in_iso_form(text: str) -> str:
    if match := _DAY_FIRST.fullmatch(text):
        day, month, year, time = match.groups()
    elif match := _YEAR_FIRST.fullmatch(text):
        year, month, day, time = match.groups()
    else:
        return text
    time = re.sub(r"^[ T]+([0-9]:)", r"T0\1", time)
    return f"{year}-{month:0>2}-{day:0>2}{time}"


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


def date_text(when: datetime) -> str:
    """A time in ISO form, without the parts at its end that are zero."""
    if when.second or when.microsecond:
        return when.isoformat()
    return when.isoformat(timespec="minutes").removesuffix("T00:00")
