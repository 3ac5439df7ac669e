"""Fill in the instrument and target heights that a field book leaves empty."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from setka.network.kinds import IS_SIGHTED
from setka.network.tables import Tables
from setka.support.arrays import Indices
from setka.support.wording import counted, listing

_MOST_NAMED = 20  # So many set-ups get a warning each. The rest share one.


def carry_heights(tables: Tables) -> Tables:
    """Carry an instrument height forward until its set-up ends or another is written. Any other empty height is 0."""
    observations = tables.observations
    sighted = IS_SIGHTED[observations.kind]
    empty = np.isnan(observations.start_height)
    height = np.nan_to_num(observations.start_height)
    notes: list[str] = []
    if (empty & sighted).any():
        last_written = np.maximum.accumulate(np.where(empty, 0, np.arange(len(observations))))
        carried = empty & ~empty[last_written] & (observations.setup[last_written] == observations.setup)
        height = np.where(carried, height[last_written], height)
        notes += _missing_notes(tables, np.flatnonzero(sighted & empty & ~carried))
        notes += _carried_notes(tables, np.flatnonzero(sighted & carried), last_written)
    notes += _target_notes(tables, np.flatnonzero(sighted & np.isnan(observations.end_height)))
    filled = tables.with_columns(
        start_height=height * sighted, end_height=np.nan_to_num(observations.end_height) * sighted
    )
    return replace(filled, notes=(*tables.notes, *notes))


def _missing_notes(tables: Tables, missing: Indices) -> list[str]:
    observations = tables.observations

    def cause(row: int) -> str:
        return f"the set-up on {tables.points.ids[observations.start[row]]} has no instrument height here; 0 is used"

    return _one_note_each(tables, missing, observations.setup[missing], cause, "without an instrument height")


def _carried_notes(tables: Tables, carried: Indices, last_written: Indices) -> list[str]:
    observations = tables.observations

    def cause(row: int) -> str:
        written = last_written[row]
        return (
            f"the instrument height is empty; the {observations.start_height[written]:g} m "
            f"of line {observations.line[written]} "
            f"hold for the sights that follow it at {tables.points.ids[observations.start[row]]}"
        )

    return _one_note_each(tables, carried, last_written[carried], cause, "with a height written once")


def _one_note_each(tables: Tables, rows: Indices, keys: Indices, cause: Callable[[int], str], sort: str) -> list[str]:
    """A note on the first observation of each key. After `_MOST_NAMED` notes, one more sums up the rest."""
    first = rows[np.unique(keys, return_index=True)[1]].tolist()
    notes = [f"{tables.observation_source(row)}: {cause(row)}" for row in first[:_MOST_NAMED]]
    if rest := first[_MOST_NAMED:]:
        notes.append(f"likewise {counted(len(rest), 'more set-up')} {sort}: {tables.sources(np.array(rest))}")
    return notes


def _target_notes(tables: Tables, empty: Indices) -> list[str]:
    if not len(empty):
        return []
    targets = listing(dict.fromkeys(tables.points.ids[tables.observations.end[empty]]), 5)
    return [f"{tables.sources(empty)}: the target height of {targets} is empty, while others are filled; 0 is used"]
