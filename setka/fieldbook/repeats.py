"""Find measurements that a job holds twice, because a later download of the instrument begins with an earlier one.

If they counted twice, they would seem to check each other, and would make every sigma too small.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from setka.fieldbook.recorder import Recorder
from setka.network.kinds import Role
from setka.network.tables import Tables
from setka.support.arrays import group_labels
from setka.support.wording import counted

# Two visits of a precise instrument can agree in a few readings by chance, but not in so many.
_FEWEST_READINGS = 6


class _Block(NamedTuple):
    """The sights of one set-up, or the set-ups of one line of levels."""

    readings: tuple[Hashable, ...]  # one entry for each sight or set-up
    reading_count: int
    lines: list[int]


def switch_off_repeats(books: Sequence[Recorder]) -> None:
    """Leave out each set-up or line of levels whose readings all stand, digit for digit, in a longer one elsewhere."""
    blocks = [(book, block) for book in books for block in _blocks(book) if block.reading_count >= _FEWEST_READINGS]
    # The longest comes first, since an earlier download may end in the middle of a set-up.
    blocks.sort(key=lambda pair: (-len(pair[1].readings), -len(pair[0].sights)))
    by_first_reading: dict[Hashable, list[tuple[Recorder, _Block]]] = {}
    repeats: dict[tuple[int, str], list[int]] = {}
    for book, block in blocks:
        candidates = by_first_reading.setdefault(block.readings[0], [])
        original = next(
            (other for other, longer in candidates if longer.readings[: len(block.readings)] == block.readings), None
        )
        if original is None:
            candidates.append((book, block))
        else:
            repeats.setdefault((book.file, original.name), []).extend(block.lines)
    by_number = {book.file: book for book in books}
    for (file, original_name), lines in repeats.items():
        book = by_number[file]
        book.off |= dict.fromkeys(lines, f"{original_name} holds the same readings")
        book.note(
            f"{counted(len(lines), 'record')} from here on are repeated digit for digit in {original_name}, as in a "
            "second download; they count once",
            min(lines),
        )


def _blocks(book: Recorder) -> Iterator[_Block]:
    """The set-ups and the lines of levels of a file, without what is excluded."""
    for setup, group in groupby(book.sights, key=lambda sight: sight.setup):
        sights = [sight for sight in group if sight.line not in book.off]
        if book.setups[setup].excluded:
            continue
        values = [(sight.direction, sight.zenith, sight.slope, sight.distance) for sight in sights]
        # Numbers are compared as text, because NaN is not equal to itself.
        station = book.setups[setup].station
        readings = tuple(
            (station, sight.target, repr(numbers), repr((sight.instrument_height, sight.target_height)))
            for sight, numbers in zip(sights, values, strict=True)
        )
        count = sum(not math.isnan(number) for numbers in values for number in numbers)
        yield _Block(readings, count, [sight.line for sight in sights])
    for line in book.staffs.lines:
        if line.line not in book.off:
            steps = tuple((step.start, step.end, step.rise, repr(step.length)) for step in line.steps)
            # A set-up has two staff readings and two distances.
            yield _Block(steps, 4 * len(steps), [line.line, *(step.line for step in line.steps)])


def repeated_tables(tables: Tables) -> list[str]:
    """Warn of each table whose measurements all stand in another table too. A person made both, so both are used."""
    observations = tables.observations
    is_measured = (observations.end >= 0) & (observations.role != Role.OFF) & ~np.isnan(observations.value)
    files = np.flatnonzero(np.bincount(observations.file[is_measured & (observations.file >= 0)]) >= _FEWEST_READINGS)
    if len(files) < 2:
        return []
    measured = observations.take(np.flatnonzero(is_measured & np.isin(observations.file, files)))
    reading = group_labels(measured.kind, *measured.ends, measured.value)
    # For each reading, the file with the most measurements among those that hold it.
    sizes = np.bincount(measured.file)
    order = np.lexsort((-measured.file, sizes[measured.file]))
    largest_file = np.empty(len(measured), int)
    largest_file[reading[order]] = measured.file[order]
    warnings = []
    for file in files.tolist():
        originals = largest_file[reading[measured.file == file]]
        if (originals != file).all():
            warnings.append(
                f"{tables.files[file]}: its {counted(len(originals), 'measurement')} stand digit for digit in "
                f"{tables.files[originals[0]]} too, and count twice; if they were measured once, leave one file out"
            )
    return warnings
