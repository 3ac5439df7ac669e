"""Find where the horizontal circle was turned within a set-up. Few formats record this.

Crews turn the circle between rounds, or set it again on the backsight. A knock against the tripod has the same effect.
But a knock shows only at the next target that was read before, and nothing tells whether the sights in between came
before it or after it.
"""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from setka.fieldbook.recorder import Recorder, Sight
from setka.network.angles import wrap_signed
from setka.support.arrays import Indices, group_labels
from setka.support.phrases import phrase
from setka.support.wording import counted
from setka.units import arcsec, deg

_MOVED_CIRCLE = 300 * arcsec  # more than twice any collimation error that a crew would live with
_DELIBERATE = 10 * deg  # a knock turns the circle by less
_SAME_DISTANCE = 0.02  # m
_SAME_ZENITH = 0.1 * deg
_LOOK_AHEAD = 200  # sights


class _Turn(NamedTuple):
    first_after: int  # the position in its set of the first sight that is known to follow the turn
    angle: float
    shown_by: Sight  # the first reading that disagrees with an earlier one


def split_where_the_circle_turned(book: Recorder, sets: Indices, target: Indices, known: Collection[str]) -> Indices:
    """Renumber the sets of the book's sights, so that a new set begins wherever the circle was turned.

    `sets` and `target` have one entry for each sight. `known` holds the names of points in the job's other files.
    Sights whose orientation cannot be decided are switched off in the book, with a warning.
    """
    # First find the few sets in which two readings to one target disagree. Doubling makes the two faces alike.
    set_and_target = group_labels(sets, target)
    doubled = 2 * np.array([sight.direction for sight in book.sights])
    is_excluded = np.isin([sight.line for sight in book.sights], list(book.off))
    usable = np.flatnonzero(~np.isnan(doubled) & (target >= 0) & ~is_excluded)
    first_reading = np.zeros(len(sets), int)
    first_reading[set_and_target[usable[::-1]]] = usable[::-1]
    differs = np.abs(wrap_signed(doubled[usable] - doubled[first_reading[set_and_target[usable]]])) > 2 * _MOVED_CIRCLE
    doubtful = usable[np.isin(sets[usable], sets[usable[differs]])]

    begins_a_set = np.zeros(len(sets), bool)
    checkable = _checkable_targets(book, known) if len(doubtful) else set()
    for numbers in np.split(doubtful, np.flatnonzero(np.diff(sets[doubtful])) + 1):
        sights = [book.sights[number] for number in numbers.tolist()]
        for turn in _find_turns(sights):
            begins_a_set[numbers[turn.first_after]] = True
            if _is_deliberate(sights, turn):
                continue
            _leave_out_the_undecided(book, sights, turn, checkable)
            if not _is_confirmed(sights, turn, checkable):
                _doubt_the_later_sights(book, sights, turn, checkable)
    if begins_a_set.any():
        times = counted(int(begins_a_set.sum()), "time")
        book.statements.append(
            phrase(
                "{name}: the circle was turned {times} within a set-up; each starts a set", name=book.name, times=times
            )
        )
    return group_labels(sets, np.cumsum(begins_a_set))


def _find_turns(sights: list[Sight]) -> list[_Turn]:
    """The turns of the circle within one set, in the order of its sights.

    A direction that differs from the last one to its target may also be a sight to a wrong target. It shows a turn
    if the next target that was read before differs by the same angle. If there is no such target, it shows a turn if
    its distance and zenith angle prove that the target is the same.
    """
    latest: dict[str, Sight] = {}  # the last sight to each target, on the circle as it is now
    turns: list[_Turn] = []

    def change(sight: Sight) -> float:
        return float(wrap_signed(2 * (sight.direction - latest[sight.target].direction)) / 2)

    for number, sight in enumerate(sights):
        if sight.target in latest and abs(angle := change(sight)) > _MOVED_CIRCLE:
            following = sights[number + 1 : number + _LOOK_AHEAD]
            witness = next(
                (other for other in following if other.target in latest and other.target != sight.target), None
            )
            if witness:
                has_turned = abs(wrap_signed(2 * (change(witness) - angle))) < _MOVED_CIRCLE
            else:
                before = latest[sight.target]
                zenith_change = abs(abs(np.pi - sight.zenith) - abs(np.pi - before.zenith))
                has_turned = abs(sight.slope - before.slope) < _SAME_DISTANCE and zenith_change < _SAME_ZENITH
            if not has_turned:
                continue
            first_after = _first_sight_after_turn(sights, turns[-1].first_after if turns else 0, number)
            turns.append(_Turn(first_after, angle, sight))
            latest = {name: other._replace(direction=other.direction + angle) for name, other in latest.items()}
            latest |= {other.target: other for other in sights[first_after:number]}
        latest[sight.target] = sight
    return turns


def _first_sight_after_turn(sights: list[Sight], earliest: int, shown_at: int) -> int:
    """The position of the first sight that is known to follow the turn which the sight `shown_at` reveals.

    The turn may be older than that sight. An earlier reading that agrees with a later one to its target came after it.
    """
    later = {sight.target: sight for sight in reversed(sights[shown_at : shown_at + _LOOK_AHEAD])}
    first_after = shown_at
    for number in range(shown_at - 1, earliest, -1):
        if again := later.get(sights[number].target):
            if abs(wrap_signed(2 * (again.direction - sights[number].direction))) > _MOVED_CIRCLE:
                break
            first_after = number
    return first_after


def _is_deliberate(sights: list[Sight], turn: _Turn) -> bool:
    """Whether the crew turned the circle: by a large angle, on the backsight, before going on to other targets."""
    backsight = sights[0].target
    goes_on = any(sight.target != backsight for sight in sights[turn.first_after :])
    return sights[turn.first_after].target == backsight and goes_on and abs(turn.angle) > _DELIBERATE


def _checkable_targets(book: Recorder, known: Collection[str]) -> set[str]:
    """The targets whose directions the adjustment can check: known points, stations, and those seen from two
    set-ups.
    """
    setup_counts = Counter(name for name, _ in {(sight.target, sight.setup) for sight in book.sights})
    repeated = {name for name, count in setup_counts.items() if count > 1}
    return {*known, *(setup.station for setup in book.setups), *repeated}


def _leave_out_the_undecided(book: Recorder, sights: list[Sight], turn: _Turn, checkable: set[str]) -> None:
    """Switch off the side shots between the last check and the turn, unless their targets are read again after it."""
    evidence = turn.shown_by
    first = turn.first_after
    while first > 1 and sights[first - 1].target not in checkable and sights[first - 1].target != evidence.target:
        first -= 1
    # A sight that agrees with a reading from before that check shows that all was still well.
    read_before = {sight.target for sight in sights[:first]}
    first = max(
        [
            first,
            *(position + 1 for position in range(first, turn.first_after) if sights[position].target in read_before),
        ]
    )
    read_again = {sight.target for sight in sights[turn.first_after :]}
    undecided = [sight.line for sight in sights[first : turn.first_after] if sight.target not in read_again]
    if not undecided:
        if abs(turn.angle) < _DELIBERATE:
            book.note(
                "the tripod or the circle was disturbed before this sight, so the later directions have an orientation "
                "of their own; if the tripod also moved, begin a new set-up here",
                sights[turn.first_after].line,
            )
        return
    reason = (
        f"the tripod or the circle was disturbed by {turn.angle / arcsec:+,.0f}″ before line {evidence.line}, and "
        "nothing tells whether before or after this sight"
    )
    book.note(
        f"the reading to {evidence.target} shows that the tripod or the circle was disturbed, so the side shots since "
        "the last check are left out; if they are sound, --exclude this line and the rest of its set-up",
        evidence.line,
    )
    book.off.update(dict.fromkeys(undecided, reason))


def _is_confirmed(sights: list[Sight], turn: _Turn, checkable: set[str]) -> bool:
    """Whether a second reading shows the turn, or can be tested against it. One alone may as well be a blunder."""
    comparable = checkable | {sight.target for sight in sights[: turn.first_after]}
    return sum(sight.target in comparable for sight in sights[turn.first_after :]) > 1


def _doubt_the_later_sights(book: Recorder, sights: list[Sight], turn: _Turn, checkable: set[str]) -> None:
    """Switch off the sights whose orientation would rest on a single reading that may be a blunder.

    They are kept, with a warning, if that reading is to the backsight, because crews often orient the circle again.
    """
    evidence = turn.shown_by
    later = [sight for sight in sights[turn.first_after :] if sight is not evidence]
    disagreement = (
        f"the direction to {evidence.target} differs by {turn.angle / arcsec:+,.0f}″ from its earlier reading: either "
        "one of them is a blunder, or the tripod was disturbed"
    )
    if evidence.target == sights[0].target:
        if later:
            book.note(f"{disagreement}; the later sights are oriented on this reading", evidence.line)
        return
    if evidence.target not in checkable:
        later += [sight for sight in sights if sight.target == evidence.target]
    if later:
        book.note(f"{disagreement}; the sights that depend on it are left out, unless you --exclude one", evidence.line)
        reason = f"it depends on whether the direction of line {evidence.line} is a blunder, which nothing tells"
        book.off.update(dict.fromkeys((sight.line for sight in later), reason))
