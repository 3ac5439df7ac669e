"""Instrument and target heights that the field book leaves empty."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from setka._arrays import Array
from setka._errors import counted, listing
from setka.network.kinds import IS_SIGHTED
from setka.network.tables import Tables

_MOST_NAMED = 20  # set-ups of each sort; the rest share a warning


def carry_heights(tables: Tables) -> Tables:
    """An instrument height holds until the set-up ends, or another is written. Any other empty height is 0."""
    rows = tables.observations
    sighted = IS_SIGHTED[rows.kind]
    empty = np.isnan(rows.start_height)
    height = np.nan_to_num(rows.start_height)
    notes: list[str] = []
    if (empty & sighted).any():
        last_written = np.maximum.accumulate(np.where(empty, 0, np.arange(len(rows))))
        carried = empty & ~empty[last_written] & (rows.setup[last_written] == rows.setup)
        height = np.where(carried, height[last_written], height)
        notes += _missing_notes(tables, np.flatnonzero(sighted & empty & ~carried))
        notes += _carried_notes(tables, np.flatnonzero(sighted & carried), last_written)
    notes += _target_notes(tables, np.flatnonzero(sighted & np.isnan(rows.end_height)))
    filled = tables.with_columns(start_height=height * sighted, end_height=np.nan_to_num(rows.end_height) * sighted)
    return replace(filled, notes=(*tables.notes, *notes))


def _missing_notes(tables: Tables, missing: Array) -> list[str]:
    rows = tables.observations

    def cause(row: int) -> str:
        return f"the set-up on {tables.points.ids[rows.start[row]]} has no instrument height here; 0 is used"

    return _one_note_each(tables, missing, rows.setup[missing], cause, "without an instrument height")


def _carried_notes(tables: Tables, carried: Array, last_written: Array) -> list[str]:
    rows = tables.observations

    def cause(row: int) -> str:
        written = last_written[row]
        return (
            f"the instrument height is empty; the {rows.start_height[written]:g} m of line {rows.line[written]} "
            f"hold for the sights that follow it at {tables.points.ids[rows.start[row]]}"
        )

    return _one_note_each(tables, carried, last_written[carried], cause, "with a height written once")


def _one_note_each(tables: Tables, rows: Array, keys: Array, cause: Callable[[int], str], sort: str) -> list[str]:
    """A note on the first row of each key."""
    first = rows[np.unique(keys, return_index=True)[1]].tolist()
    notes = [f"{tables.row_source(row)}: {cause(row)}" for row in first[:_MOST_NAMED]]
    if rest := first[_MOST_NAMED:]:
        notes.append(f"likewise {counted(len(rest), 'more set-up')} {sort}: {tables.sources(np.array(rest))}")
    return notes


def _target_notes(tables: Tables, empty: Array) -> list[str]:
    if not len(empty):
        return []
    targets = listing(dict.fromkeys(tables.points.ids[tables.observations.end[empty]]), 5)
    return [f"{tables.sources(empty)}: the target height of {targets} is empty, while others are filled; 0 is used"]
