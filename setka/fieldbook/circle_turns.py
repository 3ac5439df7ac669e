"""Find where the horizontal circle was turned within a set-up, which few formats record.

Crews turn it between rounds, or set it anew on the backsight. A tripod that is knocked has the same effect, but it
shows only at the next target that was read before. Nothing tells on which side of the knock the sights between lie.
"""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from setka.fieldbook.recorder import Recorder, Sight
from setka.network.angles import wrap_signed
from setka.support.arrays import Indices, Integers, group_labels
from setka.support.wording import counted
from setka.units import arcsec, deg

_MOVED_CIRCLE = 300 * arcsec  # more than twice any collimation error that a crew would live with
_DELIBERATE = 10 * deg  # a knock turns the circle by less
_SAME_PLACE, _SAME_ZENITH = 0.02, 0.1 * deg  # m; rad
_LOOK_AHEAD = 200  # sights


class _Turn(NamedTuple):
    place: int  # among the sights of its set: the first that is known to follow it
    angle: float
    shown_by: Sight  # the first reading that disagrees with an earlier one


def split_where_the_circle_turned(book: Recorder, sets: Indices, target: Indices, known: Collection[str]) -> Integers:
    """New numbers for the `sets` of the book's sights. `known` are the names in the job's other files."""
    # Doubling an angle makes the two faces alike.
    pointing = group_labels(sets, target)
    doubled = 2 * np.array([sight.direction for sight in book.sights])
    is_excluded = np.isin([sight.line for sight in book.sights], list(book.off))
    usable = np.flatnonzero(~np.isnan(doubled) & (target >= 0) & ~is_excluded)
    first = np.zeros(len(sets), int)
    first[pointing[usable[::-1]]] = usable[::-1]
    differs = np.abs(wrap_signed(doubled[usable] - doubled[first[pointing[usable]]])) > 2 * _MOVED_CIRCLE
    begins_a_set = np.zeros(len(sets), bool)
    doubtful = usable[np.isin(sets[usable], sets[usable[differs]])]
    checks = _checking_targets(book, known) if len(doubtful) else set()
    for numbers in np.split(doubtful, np.flatnonzero(np.diff(sets[doubtful])) + 1):
        sights = [book.sights[number] for number in numbers.tolist()]
        for turn in _turns(sights):
            begins_a_set[numbers[turn.place]] = True
            if _is_deliberate(sights, turn):
                continue
            _leave_out_the_undecided(book, sights, turn, checks)
            if not _is_confirmed(sights, turn, checks):
                _doubt_the_later_sights(book, sights, turn, checks)
    if begins_a_set.any():
        times = counted(int(begins_a_set.sum()), "time")
        book.statements.append(f"{book.name}: the circle was turned {times} within a set-up; each starts a set")
    return group_labels(sets, np.cumsum(begins_a_set))


def _turns(sights: list[Sight]) -> list[_Turn]:
    """A reading differs from the last to its target. Either the next known target agrees, or it is the same place."""
    last: dict[str, Sight] = {}
    turns: list[_Turn] = []

    def shift(sight: Sight) -> float:
        return float(wrap_signed(2 * (sight.direction - last[sight.target].direction)) / 2)

    for number, sight in enumerate(sights):
        if sight.target in last and abs(angle := shift(sight)) > _MOVED_CIRCLE:
            before = last[sight.target]
            following = sights[number + 1 : number + _LOOK_AHEAD]
            witness = next(
                (other for other in following if other.target in last and other.target != sight.target), None
            )
            if witness:
                has_turned = abs(wrap_signed(2 * (shift(witness) - angle))) < _MOVED_CIRCLE
            else:
                in_zenith = abs(abs(np.pi - sight.zenith) - abs(np.pi - before.zenith))
                has_turned = abs(sight.slope - before.slope) < _SAME_PLACE and in_zenith < _SAME_ZENITH
            if not has_turned:
                continue
            place = _first_after(sights, turns[-1].place if turns else 0, number)
            turns.append(_Turn(place, angle, sight))
            last = {name: other._replace(direction=other.direction + angle) for name, other in last.items()}
            last |= {other.target: other for other in sights[place:number]}
        last[sight.target] = sight
    return turns


def _first_after(sights: list[Sight], earliest: int, shown_at: int) -> int:
    """A turn may be older than the sight that shows it: earlier readings that later ones repeat were made after it."""
    later = {sight.target: sight for sight in reversed(sights[shown_at : shown_at + _LOOK_AHEAD])}
    place = shown_at
    for number in range(shown_at - 1, earliest, -1):
        if again := later.get(sights[number].target):
            if abs(wrap_signed(2 * (again.direction - sights[number].direction))) > _MOVED_CIRCLE:
                break
            place = number
    return place


def _is_deliberate(sights: list[Sight], turn: _Turn) -> bool:
    """A crew turns the circle by much, on the backsight, and then goes on to other targets."""
    backsight = sights[0].target
    goes_on = any(sight.target != backsight for sight in sights[turn.place :])
    return sights[turn.place].target == backsight and goes_on and abs(turn.angle) > _DELIBERATE


def _checking_targets(book: Recorder, known: Collection[str]) -> set[str]:
    """The names whose directions the adjustment can check: known, occupied, or sighted from several set-ups."""
    setup_counts = Counter(name for name, _ in {(sight.target, sight.setup) for sight in book.sights})
    repeated = {name for name, count in setup_counts.items() if count > 1}
    return {*known, *(setup.station for setup in book.setups), *repeated}


def _leave_out_the_undecided(book: Recorder, sights: list[Sight], turn: _Turn, checks: set[str]) -> None:
    """The sights since the last check, unless their targets are read again afterwards."""
    shows_it = turn.shown_by
    first = turn.place
    while first > 1 and sights[first - 1].target not in checks and sights[first - 1].target != shows_it.target:
        first -= 1
    # A sight that agrees with a reading from before that check shows that all was still well.
    read_before = {sight.target for sight in sights[:first]}
    first = max([first, *(place + 1 for place in range(first, turn.place) if sights[place].target in read_before)])
    read_again = {sight.target for sight in sights[turn.place :]}
    undecided = [sight.line for sight in sights[first : turn.place] if sight.target not in read_again]
    if not undecided:
        if abs(turn.angle) < _DELIBERATE:
            book.note(
                "the tripod or the circle was disturbed before this sight, so the later directions have an orientation "
                "of their own; if the tripod also moved, begin a new set-up here",
                sights[turn.place].line,
            )
        return
    reason = (
        f"the tripod or the circle was disturbed by {turn.angle / arcsec:+,.0f}″ before line {shows_it.line}, and "
        "nothing tells whether before or after this sight"
    )
    book.note(
        f"the reading to {shows_it.target} shows that the tripod or the circle was disturbed, so the side shots since "
        "the last check are left out; if they are sound, --exclude this line and the rest of its set-up",
        shows_it.line,
    )
    book.off.update(dict.fromkeys(undecided, reason))


def _is_confirmed(sights: list[Sight], turn: _Turn, checks: set[str]) -> bool:
    """Whether a second reading shows the turn, or can be tested against it. One alone may as well be a blunder."""
    comparable = checks | {sight.target for sight in sights[: turn.place]}
    return sum(sight.target in comparable for sight in sights[turn.place :]) > 1


def _doubt_the_later_sights(book: Recorder, sights: list[Sight], turn: _Turn, checks: set[str]) -> None:
    """Their orientation would rest on one reading. They are kept only if it is the backsight, as crews orient anew."""
    shows_it = turn.shown_by
    later = [sight for sight in sights[turn.place :] if sight is not shows_it]
    disagreement = (
        f"the direction to {shows_it.target} differs by {turn.angle / arcsec:+,.0f}″ from its earlier reading: either "
        "one of them is a blunder, or the tripod was disturbed"
    )
    if shows_it.target == sights[0].target:
        if later:
            book.note(f"{disagreement}; the later sights are oriented on this reading", shows_it.line)
        return
    if shows_it.target not in checks:
        later += [sight for sight in sights if sight.target == shows_it.target]
    if later:
        book.note(f"{disagreement}; the sights that depend on it are left out, unless you --exclude one", shows_it.line)
        reason = f"it depends on whether the direction of line {shows_it.line} is a blunder, which nothing tells"
        book.off.update(dict.fromkeys((sight.line for sight in later), reason))
