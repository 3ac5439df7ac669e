"""The times of the epochs."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from setka.support.arrays import Floats
from setka.support.errors import InputError

_YEAR = timedelta(days=365.25)
_IN_A_NAME = re.compile(r"(?<![0-9])(?:19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}(?![0-9])")


def as_dates(given: Sequence[Any], count: int) -> tuple[datetime, ...]:
    if isinstance(given, str) or len(given) != count:
        raise InputError(f"there are {count} epochs, so there must be {count} dates")
    dates = tuple(map(_date, given))
    for earlier, later in pairwise(dates):
        if later <= earlier:
            raise InputError(f"give the epochs in order of time: {date_text(later)} follows {date_text(earlier)}")
    return dates


def _date(given: Any) -> datetime:
    try:
        if isinstance(given, int | float) or re.fullmatch(r"[0-9]{4}(\.[0-9]*)?", str(given)):
            year, part = divmod(float(given), 1)
            start = datetime(int(year), 1, 1)
            return start + part * (start.replace(year=start.year + 1) - start)
        found = datetime.fromisoformat(given.isoformat() if isinstance(given, date) else str(given))
        return found.astimezone(UTC).replace(tzinfo=None) if found.tzinfo else found
    except (ValueError, OverflowError):
        raise InputError(f"'{given}' is no date; write it like 2024-03-15, 2024-03-15T14:30 or 2024.2") from None


def dates_in_names(names: Sequence[str]) -> list[str] | None:
    """The last one in each, if every name has one and they differ."""
    found = [dates[-1] for name in names if (dates := _IN_A_NAME.findall(name))]
    return found if len(set(found)) == len(names) else None


def years(dates: Sequence[datetime]) -> Floats:
    """Julian years since the first."""
    return np.array([(own - dates[0]) / _YEAR for own in dates])


def date_text(when: datetime) -> str:
    return when.isoformat(timespec="minutes").removesuffix("T00:00")
