"""Read the tables of points, observations and correlations, given in any order."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from setka.formats.reading_state import Reading
from setka.formats.tables.block import Block
from setka.formats.tables.layout import EXPECTED_HEADERS, blocks_of
from setka.formats.tables.observations import ObservationReader
from setka.formats.tables.points import PointReader, coordinates_of
from setka.formats.tables.sheets import Sheet
from setka.network.builder import Builder
from setka.network.kinds import ANGULAR, FLAT_KIND, IS_VECTOR
from setka.network.omissions import LostRecords
from setka.network.tables import Correlations, Tables
from setka.support.errors import InputError
from setka.support.wording import counted, nearest_name, normalised_name, suggestion
from setka.transform.coordinates import Coordinates
from setka.units import arcsec, cc, mm

_MOST_NEAR_SEARCHES = 50


def find_blocks(sources: list[list[Sheet]], reading: Reading) -> list[Block]:
    """The tables of all the sources. A source is a file's sheets, and at least one of them must have a table."""
    all_blocks = []
    for sheets in sources:
        of_file = []
        for sheet in sheets:
            remarks = len(reading.remarks)
            notes = len(reading.notes)
            losses = len(reading.losses)
            blocks = blocks_of(sheet, reading)
            if not blocks:
                del reading.remarks[remarks:], reading.notes[notes:], reading.losses[losses:]
                if any(any(row) for row in sheet.rows):
                    reading.notes.append(f"{sheet.name} holds no table of points or observations, and is ignored")
                    reading.losses.append(LostRecords(sheet.name, "sheet without a table", 1))
            of_file += blocks
        if not of_file:
            name = sheets[0].name if sheets else "the workbook"
            raise InputError(
                f"{name}, line 1: no header row was found: {EXPECTED_HEADERS}. Nor is it a raw file that Setka knows"
            )
        all_blocks += of_file
    return all_blocks


class TableReader:
    """Adds tables to a builder. `declared` has the names that the tables of points list."""

    def __init__(self, builder: Builder, reading: Reading) -> None:
        self._builder = builder
        self._reading = reading
        self._points = PointReader(builder)
        self._observations = ObservationReader(builder)
        self.declared: list[str] = []

    @property
    def in_gon(self) -> bool:
        return self._observations.in_gon

    def read(self, blocks: list[Block]) -> None:
        for block in blocks:
            if block.header.table == "points":
                self._points.add(block)
        self.declared = list(self._builder.index)
        for block in blocks:
            if block.header.table == "observations":
                self._observations.add(block)
        for block in blocks:
            if block.header.table == "correlations":
                _add_correlations(block, self._builder, self._points.labels | self._observations.labels, self.in_gon)

    def check_names(self, known: Collection[str]) -> None:
        """Look for misspelt names among the points that no table lists. The `known` names come from other files."""
        tables = replace(self._builder.tables(), files=tuple(self._reading.files))
        _check_undeclared(tables, self.declared, self._points.lists_new_points, self._reading, known)


def _add_correlations(block: Block, builder: Builder, labels: dict[str, int], in_gon: bool) -> None:
    """Read a table of correlations, or of covariances in the units of the sigmas, between labelled observations."""
    tables = builder.tables()
    # An observation is -1 for a label that several have, and -2 for one that none has.
    sides = []
    for column in ("first", "second"):
        names = block.names(column)
        sides.append(np.array([labels.get(name, -2) for name in names], int))
        block.fault(sides[-1] == -1, f"the label under '{column}' belongs to more than one observation")
        for row in np.flatnonzero((sides[-1] == -2) & (not block.reading.faults or block.faulty.any())):
            hint = suggestion(names[row], list(labels)) if len(block.reading.faults) < _MOST_NEAR_SEARCHES else ""
            block.fault(
                row, f"'{names[row]}' is neither an observation's label nor a control coordinate like A.x{hint}"
            )
    first, second = np.sort(sides, axis=0)
    block.faulty |= first < 0
    value = block.numbers("correlation")
    covariance = block.numbers("covariance")
    block.fault((np.isnan(value) == np.isnan(covariance)) & ~block.faulty, "give either a correlation or a covariance")
    block.fault((first == second) & ~block.faulty, "a variance is given as the row's sigma, not here")
    observations = tables.observations
    known = tables.correlations
    earlier = np.minimum(known.first, known.second) * len(observations) + np.maximum(known.first, known.second)
    keys = first * len(observations) + second
    repeated = np.isin(keys, earlier) | ~np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
    block.fault(repeated & ~block.faulty, "this pair is given twice")
    kept = ~block.faulty
    first = first[kept]
    second = second[kept]
    sigma_as_written = observations.sigma / np.where(ANGULAR[observations.kind], cc if in_gon else arcsec, mm)
    with np.errstate(all="ignore"):  # validation names what is not finite
        value = np.where(
            np.isnan(value[kept]), covariance[kept] / sigma_as_written[first] / sigma_as_written[second], value[kept]
        )
    builder.correlate(Correlations(first, second, value))


def _check_undeclared(
    tables: Tables, declared: list[str], complete: bool, reading: Reading, known: Collection[str]
) -> None:
    """Report unlisted points whose names look like slips for listed ones.

    A point need not be listed. If the tables list new points too (`complete`), such a name is a fault. If they list
    only control, it gets a warning.
    """
    observations = tables.observations
    ids = tables.points.ids
    if not declared or len(ids) == len(declared):
        return
    # How often each point is observed, with a vector counted once. The entry 0 is for ends that have no point.
    mentions = sum(
        np.bincount(end + 1, np.where(IS_VECTOR[FLAT_KIND[observations.kind]], 1 / 3, 1), len(ids) + 1)
        for end in observations.ends
    )
    by_normalised_name = {normalised_name(name): name for name in declared}
    searches = 0
    unlisted = len(ids) - len(declared)
    doubts: list[tuple[int, str]] = []
    for point in (point for point in range(len(declared), len(ids)) if ids[point] not in known):
        near = by_normalised_name.get(normalised_name(ids[point]))
        # Among many unlisted points, names that resemble each other are the rule.
        is_suspicious = np.asarray(mentions)[point + 1] < 1.5 or (complete and unlisted <= 0.1 * len(declared))
        if near is None and is_suspicious:
            searches += 1
            if searches <= min(_MOST_NEAR_SEARCHES, 1 + 1e6 / len(declared)):
                near = nearest_name(ids[point], declared)
        if near is None:
            continue
        searches += 1
        if searches > 20 * _MOST_NEAR_SEARCHES:
            continue
        row = int(np.argmax((observations.start == point) | (observations.end == point) | (observations.back == point)))
        cause = (
            f"point '{ids[point]}' is not in the table of points; did you mean '{near}'? If it is new, list it there"
        )
        if complete:
            reading.fault(observations.file[row], observations.line[row], cause)
        else:
            doubts.append((row, cause))
    if doubts:
        row, cause = doubts[0]
        others = np.array([other for other, _ in doubts[1:]], int)
        more = f". Likewise {counted(len(others), 'other point')}: {tables.sources(others)}" if len(others) else ""
        reading.notes.append(f"{tables.observation_source(row)}: {cause}{more}")


def read_coordinate_list(blocks: list[Block], reading: Reading) -> Coordinates:
    """Read the one table of points that `transform` takes."""
    if len(blocks) != 1 or blocks[0].header.table != "points":
        blocks = [block for block in blocks if block.header.table == "points"]
        if len(blocks) != 1:
            raise InputError(
                f"{reading.files[0]}: a list of coordinates is one table with the header id,x,y or id,x,y,z"
            )
    block = blocks[0]
    ids, xyz, sigma = coordinates_of(block)
    axes = 2 if np.isnan(xyz[:, 2]).all() else 3
    block.fault(
        np.isnan(xyz[:, :axes]).any(axis=1) & ~block.faulty, f"the point needs all of {', '.join('xyz'[:axes])}"
    )
    block.fault((sigma < 0).any(axis=1), "a sigma is negative")
    partial = np.isnan(sigma[:, :axes]).any(axis=1) & ~np.isnan(sigma[:, :axes]).all(axis=1)
    block.fault(partial & ~block.faulty, "give a sigma for every coordinate of the point, or for none")
    block.fault(~np.isin(np.arange(len(ids)), np.unique(ids, return_index=True)[1]), "the point is listed twice")
    if reading.faults:
        raise InputError(*reading.problems())
    if {"cxy", "cxz", "cyz"} & block.header.columns.keys():
        reading.notes.append(f"{reading.files[0]}: a transformation uses sigmas only; the covariances are ignored")
    return Coordinates(ids, xyz[:, :axes], np.nan_to_num(sigma[:, :axes]))
