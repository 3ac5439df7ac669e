"""Read and write dates and times."""

import calendar
import re
from datetime import UTC, date, datetime, timedelta
from typing import Any

from setka.support.errors import InputError

_DAY_FIRST = re.compile(r"([0-9]{1,2})\.([0-9]{1,2})\.([0-9]{4})(.*)")


_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})(.*)")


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


def date_text(when: datetime) -> str:
    """A time in ISO form, without the parts at its end that are zero."""
    if when.second or when.microsecond:
        return when.isoformat()
    return when.isoformat(timespec="minutes").removesuffix("T00:00")


def decimal_year(given: Any) -> float:
    """A date in any of the forms that `as_date` takes, as a year with its fraction."""
    moment = as_date(given)
    start = datetime(moment.year, 1, 1)
    return moment.year + (moment - start) / timedelta(days=366 if calendar.isleap(moment.year) else 365)
