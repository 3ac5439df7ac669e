"""Merge the sources of options. The call or the flag comes first, then the job file, and then the data files.

A source is a dictionary that holds only what it gives. So a value that equals the default still counts.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from setka.network.given import given_names, set_given, stated_names
from setka.network.settings import Settings
from setka.network.tables import Tables
from setka.options.adjusting import ADJUSTING_OPTIONS, Options
from setka.options.declaration import FRAMES, Option
from setka.options.instrument import INSTRUMENT_OPTIONS, as_a_default, instrument_from, overridden_instrument
from setka.options.presentation import PRESENTATION_OPTIONS
from setka.options.reading import READING_OPTIONS
from setka.options.tolerances import TOLERANCE_OPTIONS

# The instrument is set part by part.
_BY_PARTS: dict[str, Option] = {
    **{name: declared for name, declared in ADJUSTING_OPTIONS.items() if name != "instrument"},
    **INSTRUMENT_OPTIONS,
}
# What a table's header can set. A working frame there would be mistaken for the frame that the table is in.
HEADER_OPTIONS = {name: declared for name, declared in _BY_PARTS.items() if declared.section is not FRAMES}
# What a flag or a job file can set.
FLAG_OPTIONS: dict[str, Option] = _BY_PARTS | READING_OPTIONS | TOLERANCE_OPTIONS | PRESENTATION_OPTIONS


def merged(*sources: Mapping[str, Any]) -> dict[str, Any]:
    """Each option as the first source that gives it has it.

    There are two exceptions. Some lists, such as that of excluded lines, add up. And an instrument takes the
    parts that it lacks from the instruments of later sources.
    """
    values: dict[str, Any] = {}
    for source in reversed(sources):
        for name, value in source.items():
            weaker = values.get(name)
            if name == "instrument" and weaker and value:
                value = overridden_instrument(weaker, value, stated_names(value))
            elif weaker and name in FLAG_OPTIONS and FLAG_OPTIONS[name].adds_up:
                value = [*weaker, *value]
            values[name] = value
    return values


def in_python(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `adjust` that these flags stand for."""
    keywords = {
        name: ADJUSTING_OPTIONS[name].type.to_python(flags[name]) for name in flags if name in ADJUSTING_OPTIONS
    }
    if instrument := instrument_from(flags):
        keywords["instrument"] = instrument
    return keywords


def as_defaults(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords that are to go with a network, where a caller can still override them."""
    if keywords.get("instrument"):
        return {**keywords, "instrument": as_a_default(keywords["instrument"])}
    return dict(keywords)


def with_implied(keywords: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Add the switches that these keywords imply. On a grid, curvature needs no switch."""
    given = [name for name in ADJUSTING_OPTIONS if keywords.get(name) is not None]
    implied = {ADJUSTING_OPTIONS[name].implies for name in given} - {""}
    if merged(keywords, defaults).get("crs"):
        implied.discard("curvature")
    return dict.fromkeys(implied, True) | dict(keywords)


def options_from(options: Options | None, keywords: Mapping[str, Any], settings: Settings) -> Options:
    """The options of one call: its keywords, then its `Options`, then what the network's files say."""
    from_files = {"scale": settings.scale, "confidence": settings.confidence, **settings.options}
    stated = {name: getattr(options, name) for name in stated_names(options)} if options else {}
    if "instrument" in keywords:  # within one call, a keyword replaces a whole field
        stated.pop("instrument", None)
    given = {name: getattr(options, name) for name in given_names(options)} if options else {}
    given = with_implied(given | dict(keywords), merged(stated, from_files))
    result = Options(**merged(given, stated, from_files))
    return set_given(result, frozenset(name for name, value in given.items() if value is not None))


def with_instruments_overridden(tables: Tables, options: Options) -> Tables:
    """The parts of an instrument that the caller gave also apply to the instruments of a job file or a project."""
    if not options.instrument or tables.settings.keeps_instruments:
        return tables
    parts = given_names(options.instrument)
    return replace(
        tables,
        instruments=tuple(
            overridden_instrument(instrument, options.instrument, parts) for instrument in tables.instruments
        ),
    )


def settings_that_repeat(settings: Settings, options: Options) -> Settings:
    """Settings that let a converted network repeat its job.

    The network's observations already hold its sigmas, roles and datum, so the settings carry only the other options.
    """
    carried = {
        name: getattr(options, name)
        for name, declared in ADJUSTING_OPTIONS.items()
        if declared.is_written_to_tables and getattr(options, name) != declared.default
    }
    scale = carried.pop("scale", None)
    confidence = carried.pop("confidence", None)
    return replace(settings, scale=scale, confidence=confidence, options=carried)
