"""Tables and raw files, in any order, into one network."""

from collections import Counter
from dataclasses import replace

import numpy as np

from setka.engine.georeferencing.choice import warnings_of_geocentric_values
from setka.fieldbook.book import FieldBook, settle
from setka.fieldbook.edits import edited, parse_fix
from setka.fieldbook.instrument_coordinates import check_instrument_coordinates
from setka.fieldbook.levels import line_ends
from setka.fieldbook.messages import label_files, omissions_of, warnings_of
from setka.fieldbook.positions import add_positions
from setka.fieldbook.recorder import Recorder
from setka.fieldbook.repeats import repeated_tables, switch_off_repeats
from setka.fieldbook.sights import recorded_observations
from setka.formats.intake import Intake
from setka.formats.remarks import with_remark
from setka.formats.tables.reader import TableReader, find_blocks
from setka.network.builder import Builder
from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.network.omissions import Omissions
from setka.network.settings import Settings
from setka.network.tables import Tables
from setka.network.validation import problems
from setka.support.errors import InputError
from setka.support.wording import counted, listing, normalised_name, suggestion

_WITHOUT_SIGHTS = ("STAR*NET", "DynAdjust", "DynaML", "SINEX")
_RAW_RECORDS = 1 << 62  # keeps their numbers apart from those of a table's lines


def assemble(intake: Intake) -> Tables:
    reading = intake.reading
    choices = intake.reading.choices
    books = intake.books
    for _, place in choices.stations:
        if not books:
            raise InputError("--station names the stations of raw files, and there is none")
        place.require_file("--station", [book.name for book in books])
    if intake.whole:
        return edited(intake.whole, choices)[0]
    builder = Builder()
    table_reader = TableReader(builder, reading)
    table_reader.read(find_blocks(intake.sheets, reading))
    known = {name for book in books for name in _names(book)}
    known |= {name for book in books if book.format == "SINEX" for name in book.geodetic.sites}
    known |= {name for alias in choices.aliases for name in (alias.name, alias.true_name)}
    table_reader.check_names(known | {name for book in books for name in book.geodetic.sites})
    known |= {*builder.index, *(parse_fix(text)[0] for text in choices.fix)}

    _add_sites(intake, builder, known)
    observations = builder.tables().observations
    if len(intake.sheets) > 1 or any(len(sheets) > 1 for sheets in intake.sheets):
        reading.notes += repeated_tables(replace(builder.tables(), files=tuple(reading.files)))
    records = [observations.file.astype(np.int64) << 32 | observations.line]
    setups = int(observations.setup.max(initial=-1)) + 1
    off_reasons: dict[int, str] = {}
    label_files(books)
    switch_off_repeats(books)
    files_with_name = Counter(name for book in books for name in set(_names(book)))
    shared = {*builder.index, *(name for name, count in files_with_name.items() if count > 1)}
    shared |= {name for alias in choices.aliases for name in (alias.name, alias.true_name)}
    for book in books:
        check_instrument_coordinates(book)
        observations, record = recorded_observations(book, builder, known, shared)
        numbers = builder.add_observations(
            replace(
                observations, setup=np.where(observations.setup < 0, observations.setup, observations.setup + setups)
            )
        )
        records.append(_RAW_RECORDS + (book.file << 32) + record.astype(np.int64))
        setups += int(observations.setup.max(initial=-1)) + 1
        off = np.flatnonzero(np.isin(observations.line, list(book.off)))
        off_reasons |= {int(numbers[row]): book.off[observations.line[row]] for row in off}
        if not len(observations) and book.format not in _WITHOUT_SIGHTS:
            reading.notes.append(f"{book.account()}; it holds no sight that can be used")
    reading.notes += warnings_of(books)
    reading.notes += add_positions(books, builder, choices)
    for book in books:
        book.geodetic.add_geoid(builder)
    frames, mixture = _frames(reading.frames)
    reading.notes += mixture

    if _has_only_reduced_angles(builder.tables().observations, books):
        intake.options["ignore_face_errors"] = True

    tables = replace(
        builder.tables(),
        files=tuple(reading.files),
        settings=_settings(intake, table_reader),
        statements=(*(line for book in books for line in (book.account(), *book.statements)), *frames),
        off_reasons=off_reasons,
        instruments=tuple(intake.instruments),
        omissions=Omissions(tuple(reading.losses), tuple(reading.unapplied)) + omissions_of(books),
    )
    tables, kept = edited(replace(tables, notes=tuple(reading.notes)), choices)
    tables = replace(
        tables, notes=(*tables.notes, *_near_names(tables, table_reader.declared)) if books else tables.notes
    )
    tables = settle(FieldBook(tables, np.concatenate(records)[kept]))
    if found := reading.problems() + problems(tables):
        raise InputError(*found)
    if books and not len(tables.observations):
        raise InputError(*tables.warnings(), "there is no total-station sight or levelling to adjust")
    return tables.with_notes(warnings_of_geocentric_values(tables))


def _has_only_reduced_angles(observations: Observations, books: list[Recorder]) -> bool:
    """Whether the job has angles, and all come from the files of other programs, whose results are to be repeated."""
    other_programs = [book.file for book in books if book.format in _WITHOUT_SIGHTS]
    if not other_programs:
        return False
    files = observations.file[np.isin(observations.kind, [Kind.DIRECTION, Kind.ZENITH])]
    return bool(len(files) and np.isin(files, other_programs).all())


def _add_sites(intake: Intake, builder: Builder, used: set[str]) -> None:
    """A list of stations comes before the positions of a solution, which its rows give anyway."""
    notes = intake.reading.notes
    for book in sorted(intake.books, key=lambda own: own.format == "SINEX"):
        if overridden := book.geodetic.add_sites(builder, book.file, used):
            notes.append(
                f"{book.name}: another file gives the position of {listing(overridden)}, so its holds here do not count"
            )
        if idle := [name for name in book.geodetic.sites if name not in used]:
            book.statements.append(
                f"{book.name}: no measurement uses {counted(len(idle), 'station')}: {listing(idle, 5)}"
            )
    exchanged = [book for book in intake.books if book.format in ("DynAdjust", "DynaML")]
    if any(book.geodetic.sites for book in exchanged):
        for book in exchanged:
            if unlisted := sorted(_names(book) - builder.index.keys() - {""}):
                hint = suggestion(unlisted[0], list(builder.index))
                notes.append(f"{book.name}: no list of stations has {listing(unlisted)}, taken as new{hint}")


def _frames(counts: Counter[tuple[str, str]]) -> tuple[list[str], list[str]]:
    """Statements, and warnings."""
    named = [(" at ".join(filter(None, own)), count) for own, count in counts.most_common() if any(own)]
    words = listing((f"{name} ({counted(count, 'record')})" for name, count in named), 8)
    frames, epochs = ({own[side].upper() for own in counts} - {""} for side in (0, 1))
    mixed = " and ".join(name for name, own in (("frames", frames), ("epochs", epochs)) if len(own) > 1)
    return [f"frames and epochs: {words}"] * bool(named), [
        f"{mixed} are mixed, and nothing is transformed: {words}"
    ] * bool(mixed)


def _names(book: Recorder) -> set[str]:
    """All but those inside a line of levels."""
    names = {sight.target for sight in book.sights} | {setup.station for setup in book.setups} | line_ends(book)
    return (
        names
        | book.geodetic.names
        | {name for row in book.whole_observations for name in (row.start, row.end, row.back)}
    )


def _near_names(tables: Tables, declared: list[str]) -> list[str]:
    """Instruments drop zeros and change case, so a listed point that nothing sights may be there after all."""
    points = tables.points
    observations = tables.observations
    sighted = observations.take(np.flatnonzero(observations.end >= 0)).needed_components(len(points)).any(axis=1)
    listed = set(declared)
    idle = {normalised_name(name): name for name in points.ids[~sighted] if name in listed}
    return [
        (
            f"nothing sights the listed point {idle[normalised_name(name)]}; if it is {name}, give --alias "
            f"{name}={idle[normalised_name(name)]}"
        )
        for name in (points.ids[sighted] if idle else ())
        if name not in listed and normalised_name(name) in idle
    ]


def _settings(intake: Intake, table_reader: TableReader) -> Settings:
    """Reports count in the unit of the coordinates."""
    reading = intake.reading
    seen = intake.units_seen
    unit = reading.coordinate_unit or reading.length_unit or (min(seen) if len(seen) == 1 else "m")
    if reading.coordinate_unit == "m" and reading.bare_coordinates and seen - {"m"} and not reading.length_unit:
        reading.notes.append(
            "the raw files are in feet, but the table's coordinates are read in metres; see --length-unit"
        )
    settings = Settings(
        gon=table_reader.in_gon or intake.in_gon,
        length_unit=unit,
        true_at_any_height=intake.true_at_any_height,
        on_ellipsoid=intake.on_ellipsoid,
        epoch=epochs.pop() if len(epochs := {epoch for _, epoch in reading.frames}) == 1 else "",
        needs_grid=intake.needs_grid,
        has_planned_lines=intake.has_planned_lines,
        has_raw_files=any(book.format not in ("DynAdjust", "DynaML", "SINEX") for book in intake.books),
        assumed_metres=reading.assumed_metres,
        options=intake.options,
    )
    for source, remark in dict.fromkeys(reading.remarks):
        earlier = settings.options
        settings = with_remark(settings, remark, source)
        for name in sorted(earlier.keys() - {"instrument"}):
            if earlier[name] != settings.options[name]:
                reading.notes.append(
                    f"{source}: it sets {name} to {settings.options[name]}, which overrides the {earlier[name]} of "
                    "an earlier file"
                )
    return settings
