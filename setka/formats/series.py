"""`read_series`: a table with a column of dates, as one network for each date."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from setka.deformation.series import Series
from setka.fieldbook.choices import parse_aliases, parse_places
from setka.formats.job import Job
from setka.formats.reading import flags_from_keywords, opened_job, read_opened_job, sheets_of, with_crs
from setka.formats.tables.dated import DatedSheets
from setka.formats.tables.sheets import Sheets
from setka.network.network import Network, network_from
from setka.options.merging import merged
from setka.options.reading import READING_OPTIONS
from setka.support.errors import InputError


def read_series(*sources: Any, **keywords: Any) -> Series:
    """Read a monitoring series from tables that have a column `date`, and perhaps a column `time`.

    Each distinct date and time is an epoch. Tables and files without dates are read with every epoch.

    Args:
        sources: files, folders, a job file or data frames, as for `read`.
        keywords: those of `read`, such as `angles`.

    Returns:
        A `Series` for `compare`. An epoch whose rows cannot be read is listed as `unreadable`. A row without a valid
        date is an `InputError`, since it could belong to any epoch.

    >>> import setka
    >>> series = setka.read_series("data/wall/series.csv")
    >>> len(series), min(series).isoformat()
    (60, '2025-03-01T06:00:00')
    """
    if unknown := keywords.keys() - {*READING_OPTIONS, "crs"}:
        raise TypeError(f"read_series() got an unexpected keyword argument '{min(unknown)}'")
    return series_from(sources, flags_from_keywords(keywords), keywords.get("crs"))


def series_from(
    sources: Sequence[Any],
    flags: Mapping[str, Any],
    crs: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Series:
    """Read a series with these flags. `crs` is a grid to store with every network."""
    job, loaded = opened_job(sources, flags.get("encoding"))
    flags = merged(flags, {name: value for name, value in job.flags.items() if name in READING_OPTIONS})
    job = replace(job, flags={name: value for name, value in job.flags.items() if name not in READING_OPTIONS})
    parts = [_dated_or_as_it_is(source, number, flags) for number, source in enumerate(loaded, 1)]
    dated = [part for part in parts if isinstance(part, DatedSheets)]
    dates = sorted({when for part in dated for when in part.dates})
    if not dates:
        raise InputError(
            "give two epochs or more, each as one file, folder or job file; or give one table with a column 'date'"
        )
    if len(dates) > 20 and sum(part.row_count for part in dated) == len(dates) and any(p.has_sights for p in dated):
        raise InputError(
            f"{dated[0].name}: every row has a different time, so each would be an epoch; give all the rows of a "
            "cycle the time at which that cycle began"
        )

    epochs: dict[datetime, Network | InputError] = {}
    for when in dates:
        of_epoch = [part.at(when) if isinstance(part, DatedSheets) else part for part in parts]
        try:
            epochs[when] = _network(job, [part for part in of_epoch if part], _flags_for(when, flags, dated), crs)
        except InputError as error:
            epochs[when] = error.with_traceback(None)
        if progress:
            progress(len(epochs), len(dates))
    failures = [epoch for epoch in epochs.values() if isinstance(epoch, InputError)]
    if len(failures) == len(epochs):
        raise failures[0]
    return Series(epochs)


def count_dates(source: Any, flags: Mapping[str, Any]) -> int:
    """The number of distinct times in the column `date` of a loaded file, or 0 if it has no such column."""
    try:
        part = _dated_or_as_it_is(source, 1, flags)
    except InputError:
        return 0
    return len(part.dates) if isinstance(part, DatedSheets) else 0


def _dated_or_as_it_is(source: Any, number: int, flags: Mapping[str, Any]) -> Any:
    """A source as `DatedSheets` if it has dates. Any other table is parsed here, so that no epoch parses it again."""
    sheets = sheets_of(source, number, flags)
    if sheets is None:
        return source
    dated = DatedSheets(sheets, parse_places(flags.get("exclude", ())))
    return dated if dated.dates else sheets


def _network(job: Job, sources: list[Sheets | Any], flags: Mapping[str, Any], crs: str | None) -> Network:
    tables, _ = read_opened_job(lambda: (job, list(sources)), flags)
    return network_from(with_crs(tables, crs))


def _flags_for(when: datetime, flags: Mapping[str, Any], dated: list[DatedSheets]) -> dict[str, Any]:
    """The flags without the lines and names that belong only to other epochs, which this one would refuse."""

    def is_elsewhere(name: str) -> bool:
        return any(name in part.names for part in dated) and not any(part.has_name(when, name) for part in dated)

    chosen = dict(flags)
    if places := parse_places(flags.get("exclude", ())):
        chosen["exclude"] = [
            str(place) for place in places if not any(part.is_elsewhere(place, when) for part in dated)
        ]
    if texts := flags.get("alias"):
        chosen["alias"] = [
            text
            for text, alias in zip(texts, parse_aliases(texts), strict=True)
            if not is_elsewhere(alias.name) and not any(part.is_elsewhere(alias.place, when) for part in dated)
        ]
    if texts := flags.get("fix"):
        chosen["fix"] = [text for text in texts if not is_elsewhere(text.partition(":")[0])]
    return chosen
