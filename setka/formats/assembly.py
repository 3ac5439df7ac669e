"""Join the tables and the field books of a job, given in any order, into one network."""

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
from setka.formats.gnss.mixed_jobs import settle_vectors_beside_sights
from setka.formats.intake import Intake
from setka.formats.reading_state import Reading
from setka.formats.remarks import with_remark
from setka.formats.tables.reader import TableReader, find_blocks
from setka.network.builder import Builder
from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.network.omissions import Omissions
from setka.network.settings import Settings
from setka.network.tables import Tables
from setka.network.validation import problems
from setka.support.arrays import Integers
from setka.support.errors import InputError
from setka.support.phrases import joined, phrase
from setka.support.wording import counted, listing, normalised_name, suggestion

# The files of other adjustment programs. They need not contain any sight of an instrument.
_PROGRAM_FORMATS = ("STAR*NET", "DynAdjust", "DynaML", "SINEX")
_DYNADJUST_FORMATS = ("DynAdjust", "DynaML")
_WITHOUT_OBSERVATIONS = ("NGS B-file", "NGS A-file")  # They need have none.
# A record's number is its file in the upper 32 bits and its place in the lower. This offset keeps the records of
# field books apart from the lines of tables.
_RAW_RECORDS = 1 << 62


def assemble(intake: Intake) -> Tables:
    """Make the network from all that the readers took in. Raises one `InputError` with all the faults found."""
    reading = intake.reading
    choices = reading.choices
    books = intake.books
    for _, place in choices.stations:
        if not books:
            raise InputError("--station names the stations of raw files, and there is none")
        place.require_file("--station", [book.name for book in books])
    if intake.whole_network:
        tables, _ = edited(intake.whole_network, choices)
        return tables

    intake.bluebook.finish(reading)
    builder = Builder()
    table_reader = TableReader(builder, reading)
    known_names = _read_tables(intake, table_reader, builder)
    records, off_reasons = _add_field_books(intake, builder, known_names)
    if _has_only_reduced_angles(builder.tables().observations, books):
        intake.options["ignore_face_errors"] = True

    book_statements = [line for book in books for line in (book.account(), *book.statements)]
    tables = replace(
        builder.tables(),
        files=tuple(reading.files),
        settings=_settings(intake, table_reader),
        statements=(*book_statements, *_frame_statements(reading.frames)),
        labels=tuple(reading.labels),
        solutions=tuple(book.geodetic.solutions for book in books if book.geodetic.solutions),
        descriptions=_descriptions(intake),
        routes=tuple(route for book in books for route in book.routes),
        off_reasons=off_reasons,
        instruments=tuple(intake.instruments),
        omissions=Omissions(tuple(reading.losses), tuple(reading.unapplied)) + omissions_of(books),
    )
    tables, kept = edited(replace(tables, notes=tuple(reading.notes)), choices)
    if books:
        tables = replace(tables, notes=(*tables.notes, *_warnings_of_similar_names(tables, table_reader.declared)))
    tables = settle(FieldBook(tables, records[kept]))
    if faults := reading.problems() + problems(tables):
        raise InputError(*faults)
    if books and not len(tables.observations):
        raise InputError(*tables.warnings(), "there is no total-station sight, levelling or baseline to adjust")
    return tables.with_notes(warnings_of_geocentric_values(tables))


def _read_tables(intake: Intake, table_reader: TableReader, builder: Builder) -> set[str]:
    """Add the tables and the lists of stations to the builder.

    Returns the names of all the points that the job uses.
    """
    reading = intake.reading
    books = intake.books
    table_reader.read(find_blocks(intake.sheets, reading))
    has_grid = intake.has_grid or any("crs=" in remark for _, remark in reading.remarks)
    for book in books:
        if book.format in ("Carlson RW5", "Trimble JobXML") and book.geodetic.ends:
            has_plane_control = not np.isnan(builder.tables().points.xyz[:, 0]).all()
            settle_vectors_beside_sights(book, has_grid, has_plane_control)

    names = {name for book in books for name in _point_names(book)}
    for book in books:
        if book.geodetic.finish:
            book.geodetic.finish(names | set(builder.index) | _aliased_names(reading))
    names |= {name for book in books if book.format == "SINEX" for name in book.geodetic.sites}
    names |= _aliased_names(reading)
    table_reader.check_names(names | {name for book in books for name in book.geodetic.sites})
    names |= set(builder.index)
    names |= {parse_fix(text)[0] for text in reading.choices.fix}
    _add_sites(intake, builder, names)

    if len(intake.sheets) > 1 or any(len(sheets) > 1 for sheets in intake.sheets):
        reading.notes += repeated_tables(replace(builder.tables(), files=tuple(reading.files)))
    return names


def _descriptions(intake: Intake) -> dict[str, str]:
    """Each point's description. A table overrides the raw files, of which the first counts."""
    descriptions: dict[str, str] = {}
    for book in reversed(intake.books):
        descriptions |= book.descriptions
    return descriptions | intake.reading.descriptions


def _aliased_names(reading: Reading) -> set[str]:
    return {name for alias in reading.choices.aliases for name in (alias.name, alias.true_name)}


def _add_field_books(intake: Intake, builder: Builder, known_names: set[str]) -> tuple[Integers, dict[int, str]]:
    """Add the observations and positions of the field books after those of the tables.

    Returns the number of the record that each observation came from, and the reason for each that is switched off.
    """
    reading = intake.reading
    books = intake.books
    from_tables = builder.tables().observations
    records = [from_tables.file.astype(np.int64) << 32 | from_tables.line]
    setup_count = int(from_tables.setup.max(initial=-1)) + 1
    off_reasons: dict[int, str] = {}

    label_files(books)
    switch_off_repeats(books)
    # A name that occurs outside its own file cannot be a mere turning point.
    files_with_name = Counter(name for book in books for name in _point_names(book))
    shared_names = {name for name, count in files_with_name.items() if count > 1}
    shared_names |= set(builder.index) | _aliased_names(reading)

    for book in books:
        check_instrument_coordinates(book)
        observations, record = recorded_observations(book, builder, known_names, shared_names)
        # Each book numbers its set-ups from 0.
        setup = np.where(observations.setup < 0, observations.setup, observations.setup + setup_count)
        setup_count += int(observations.setup.max(initial=-1)) + 1
        numbers = builder.add_observations(replace(observations, setup=setup))
        records.append(_RAW_RECORDS + (book.file << 32) + record.astype(np.int64))
        for row in np.flatnonzero(np.isin(observations.line, list(book.off))):
            off_reasons[int(numbers[row])] = book.off[observations.line[row]]
        if not len(observations) and book.format not in (*_PROGRAM_FORMATS, *_WITHOUT_OBSERVATIONS):
            reading.notes.append(f"{book.account()}; it holds no sight that can be used")

    reading.notes += warnings_of(books)
    reading.notes += add_positions(books, builder, reading.choices)
    for book in books:
        book.geodetic.add_geoid(builder)
    return np.concatenate(records), off_reasons


def _has_only_reduced_angles(observations: Observations, books: list[Recorder]) -> bool:
    """Whether the job has angles, and all come from the files of other programs, whose results are to be repeated."""
    other_programs = [book.file for book in books if book.format in _PROGRAM_FORMATS]
    if not other_programs:
        return False
    files = observations.file[np.isin(observations.kind, [Kind.DIRECTION, Kind.ZENITH])]
    return bool(len(files) and np.isin(files, other_programs).all())


def _add_sites(intake: Intake, builder: Builder, used_names: set[str]) -> None:
    """Add the stations that geodetic files list, as far as the job uses them."""
    notes = intake.reading.notes
    # The first file to give a position wins. SINEX comes last, since its positions enter as observations anyway.
    for book in sorted(intake.books, key=lambda book: book.format == "SINEX"):
        if overridden := book.geodetic.add_sites(builder, book.file, used_names):
            notes.append(
                f"{book.name}: another file gives the position of {listing(overridden)}, so its holds here do not count"
            )
        if unused := [name for name in book.geodetic.sites if name not in used_names]:
            book.statements.append(
                phrase(
                    "{name}: no measurement uses {stations}: {names}",
                    name=book.name,
                    stations=counted(len(unused), "station"),
                    names=listing(unused, 5),
                )
            )

    dynadjust_books = [book for book in intake.books if book.format in _DYNADJUST_FORMATS]
    if any(book.geodetic.sites for book in dynadjust_books):
        for book in dynadjust_books:
            if unlisted := sorted(_point_names(book) - builder.index.keys() - {""}):
                hint = suggestion(unlisted[0], list(builder.index))
                notes.append(f"{book.name}: no list of stations has {listing(unlisted)}, taken as new{hint}")


def _frame_statements(counts: Counter[tuple[str, str]]) -> list[str]:
    """A statement of the frames and epochs that the files name. `counts` has the number of records of each pair."""
    descriptions = []
    for (frame, epoch), count in counts.most_common():
        if frame or epoch:
            name = joined(phrase(" at "), filter(None, (frame, epoch)))
            descriptions.append(phrase("{name} ({records})", name=name, records=counted(count, "record")))
    return [phrase("frames and epochs: {names}", names=listing(descriptions, 8))] if descriptions else []


def _point_names(book: Recorder) -> set[str]:
    """The names of all the points in a field book, except the turning points inside its lines of levels."""
    names = {sight.target for sight in book.sights}
    names |= {setup.station for setup in book.setups}
    names |= line_ends(book)
    names |= book.geodetic.names
    for observation in book.whole_observations:
        names.update((observation.start, observation.end, observation.back))
    return names


def _warnings_of_similar_names(tables: Tables, declared: list[str]) -> list[str]:
    """Warn of listed points that nothing sights, if a sighted point has nearly the same name.

    Instruments drop leading zeros and change case, so the two may well be one point.
    """
    points = tables.points
    observations = tables.observations
    between_points = observations.take(np.flatnonzero(observations.end >= 0))
    is_sighted = between_points.needed_components(len(points)).any(axis=1)
    listed = set(declared)
    unsighted = {normalised_name(name): name for name in points.ids[~is_sighted] if name in listed}
    if not unsighted:
        return []
    warnings = []
    for name in points.ids[is_sighted]:
        similar = unsighted.get(normalised_name(name))
        if similar is not None and name not in listed:
            warnings.append(
                f"nothing sights the listed point {similar}; if it is {name}, give --alias {name}={similar}"
            )
    return warnings


def _settings(intake: Intake, table_reader: TableReader) -> Settings:
    """The job's settings, from what its files say. Reports use the unit of length of the coordinates."""
    reading = intake.reading
    raw_units = intake.units_seen
    only_raw_unit = min(raw_units) if len(raw_units) == 1 else "m"
    unit = reading.coordinate_unit or reading.length_unit or only_raw_unit
    if reading.coordinate_unit == "m" and reading.bare_coordinates and raw_units - {"m"} and not reading.length_unit:
        reading.notes.append(
            "the raw files are in feet, but the table's coordinates are read in metres; see --length-unit"
        )
    epochs = {epoch for _, epoch in reading.frames}
    settings = Settings(
        gon=table_reader.in_gon or intake.in_gon,
        length_unit=unit,
        true_at_any_height=intake.true_at_any_height,
        on_ellipsoid=intake.on_ellipsoid,
        epoch=epochs.pop() if len(epochs) == 1 else "",
        needs_grid=intake.needs_grid,
        has_planned_lines=intake.has_planned_lines,
        has_raw_files=any(book.format not in (*_DYNADJUST_FORMATS, "SINEX") for book in intake.books),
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
