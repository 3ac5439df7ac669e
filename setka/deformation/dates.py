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
    """Check that there are `count` dates in rising order, and convert them."""
    if isinstance(given, str) or len(given) != count:
        raise InputError(f"there are {count} epochs, so there must be {count} dates")
    dates = tuple(map(_date, given))
    for earlier, later in pairwise(dates):
        if later <= earlier:
            raise InputError(f"give the epochs in order of time: {date_text(later)} follows {date_text(earlier)}")
    return dates


def _date(given: Any) -> datetime:
    """A time from a date, an ISO text or a decimal year. One with a time zone is converted to UTC."""
    try:
        if isinstance(given, int | float) or re.fullmatch(r"[0-9]{4}(\.[0-9]*)?", str(given)):
            year, fraction = divmod(float(given), 1)
            start = datetime(int(year), 1, 1)
            return start + fraction * (start.replace(year=start.year + 1) - start)
        moment = datetime.fromisoformat(given.isoformat() if isinstance(given, date) else str(given))
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise InputError(f"'{given}' is no date; write it like 2024-03-15, 2024-03-15T14:30 or 2024.2") from None


def dates_in_names(names: Sequence[str]) -> list[str] | None:
    """The last ISO date in each name, provided that every name has one and that they all differ."""
    last_dates = [dates[-1] for name in names if (dates := _IN_A_NAME.findall(name))]
    return last_dates if len(set(last_dates)) == len(names) else None


def years(dates: Sequence[datetime]) -> Floats:
    """Each date in Julian years since the first."""
    return np.array([(moment - dates[0]) / _YEAR for moment in dates])


def date_text(when: datetime) -> str:
    """A time in ISO form to the minute, or only its date if it is midnight."""
    return when.isoformat(timespec="minutes").removesuffix("T00:00")
