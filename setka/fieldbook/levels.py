"""Lines of levels as height differences: set-ups merge into sections between the points that are kept.

A turning point's number recurs in other lines. Kept under that name, it would tie places that are apart.
"""

from collections.abc import Collection, Iterator
from itertools import pairwise

from setka.fieldbook.recorder import Recorder
from setka.fieldbook.staffs import LevelLine, Step
from setka.support.wording import listing

_FAR_APART = 0.1  # m


def sections(book: Recorder, known: Collection[str]) -> list[tuple[int, Step]]:
    """Each with the number of its line, or -1 for an intermediate sight. `known` are the job's other names."""
    found: list[tuple[int, Step]] = []
    # A set-up from a name to itself shows that the crew gives that name to all its turning points.
    reused = {step.start for line in book.staffs.lines for step in line.steps if step.start == step.end}
    for number, line in enumerate(book.staffs.lines):
        if line.line in book.off:
            book.off |= {step.line: book.off[line.line] for step in (*line.steps, *(side for _, side in line.sides))}
        names = _names(book, line, known, reused)
        found += [(number, section) for section in _merged(line, names)]
        for at, side in line.sides:
            start = names[2 * at] if 0 <= at < len(line.steps) else side.start
            if start and side.end not in ("", start):
                found.append((-1, side._replace(start=start)))
            else:
                book.note("this intermediate sight has no point of its own, and is not used", side.line)
                book.lose("staff reading", "intermediate sight without a point", 1, side.line)
    _warn_of_reused_names(book, [step for _, step in found])
    return found


def line_ends(book: Recorder) -> set[str]:
    return {name for line in book.staffs.lines if line.steps for name in (line.steps[0].start, line.steps[-1].end)}


def _names(book: Recorder, line: LevelLine, known: Collection[str], reused: Collection[str]) -> list[str]:
    """Of each step's start and end in turn; '' where it is merged away."""
    steps = line.steps
    passed = []
    names = [name for step in steps for name in (step.start, step.end)]

    def local(name: str, step: Step) -> str:
        return f"{name or 'point'} ({book.label}:{step.line})"

    with_sides = {at for at, _ in line.sides}
    for at, (before, step) in enumerate(pairwise(steps), 1):
        if book.choices.turning_points:
            turning = not step.start or book.choices.is_turning_point(step.start)
        else:
            turning = not step.start or step.start in reused or (line.whole and step.start.isdecimal())
            if turning and step.start in known:
                passed.append(step.start)
        if before.end != step.start:
            book.note(f"the line breaks off at {before.end}, and goes on from {step.start}", step.line)
            names[2 * at - 1 : 2 * at + 1] = (
                (local(before.end, before), local(step.start, step)) if turning else (before.end, step.start)
            )
        elif turning:
            names[2 * at - 1 : 2 * at + 1] = [local(step.start, step) * (at in with_sides)] * 2
    for end in (0, -1) if steps else ():
        names[end] = names[end] or local("", steps[end]) + "'" * -end
    # A loop back to its own start needs one point on the way, or nothing shows its misclosure.
    kept = [place for place, name in enumerate(names) if name]
    for first, last in zip(kept[::2], kept[1::2], strict=True):
        if names[first] == names[last] and last > first + 1:
            at = (first + last + 1) // 4
            names[2 * at - 1 : 2 * at + 1] = [local(steps[at].start, steps[at])] * 2
    if passed:
        book.note(
            f"the line passes {listing(dict.fromkeys(passed), 5)}, taken as turning points although the job has "
            "points of those names; to keep every name, give --turning-points none",
            line.line,
        )
    return names


def _merged(line: LevelLine, names: list[str]) -> Iterator[Step]:
    """The first section has the line's own place in the file."""
    first = 0
    for last in range(len(line.steps)):
        if end := names[2 * last + 1]:
            own = line.steps[first : last + 1]
            place = line.line if line.whole and not first else own[0].line
            yield Step(place, names[2 * first], end, sum(s.rise for s in own), sum(s.length for s in own))
            first = last + 1


def _warn_of_reused_names(book: Recorder, steps: list[Step]) -> None:
    """Heights are carried along the sections, each point's counting from the first that it was tied to."""
    parent: dict[str, tuple[str, float]] = {}

    def origin(name: str) -> tuple[str, float]:
        top, height = name, 0.0
        while top in parent:
            top, rise = parent[top]
            height += rise
        if top != name:
            parent[name] = top, height
        return top, height

    clashes = []
    for step in (step for step in steps if step.line not in book.off):
        start, below = origin(step.start)
        end, above = origin(step.end)
        if start != end:
            parent[end] = start, below + step.rise - above
        elif abs(off := below + step.rise - above) > _FAR_APART:
            clashes.append((step, off))
    if clashes:
        points = listing((f"{step.end} ({off:+.3f} m)" for step, off in clashes), 6)
        remedy = _remedy_for_reuse(book, [step.end for step, _ in clashes])
        for step, _ in clashes:
            book.note(f"these points get a second height far from their first: {points}; {remedy}", step.line)


def _remedy_for_reuse(book: Recorder, names: list[str]) -> str:
    """Advice that fits the names, and that the user has not followed already."""
    numbers_are_kept = not book.choices.is_turning_point("1") and (
        book.choices.turning_points or not all(line.whole for line in book.staffs.lines)
    )
    if numbers_are_kept and any(name.isdecimal() for name in names):
        return "if turning points' numbers recur, give --turning-points numbers"
    return "if a name was used for two marks, rename one with --alias, or name it in --turning-points"
