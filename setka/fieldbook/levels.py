"""Turn lines of levels into height differences, by merging set-ups into sections between the points that are kept.

Turning points are merged away. Their numbers recur in other lines, and under those names they would tie together
places that are far apart.
"""

from collections.abc import Collection, Iterator
from itertools import pairwise

from setka.fieldbook.recorder import Recorder
from setka.fieldbook.staffs import LevelLine, Step
from setka.support.wording import listing

_FAR_APART = 0.1  # m


def level_sections(book: Recorder, known: Collection[str]) -> list[tuple[int, Step]]:
    """The height differences of a file, each with the number of its line of levels, or -1 for an intermediate sight.

    `known` holds the names of the job's other points.
    """
    sections: list[tuple[int, Step]] = []
    # A set-up from a name to itself shows that the crew gives that name to all its turning points.
    reused = {step.start for line in book.staffs.lines for step in line.steps if step.start == step.end}
    for number, line in enumerate(book.staffs.lines):
        if line.line in book.off:
            book.off |= {step.line: book.off[line.line] for step in (*line.steps, *(side for _, side in line.sides))}
        names = _section_ends(book, line, known, reused)
        sections += [(number, section) for section in _merge_steps(line, names)]
        for step_number, side in line.sides:
            start = names[2 * step_number] if 0 <= step_number < len(line.steps) else side.start
            if start and side.end not in ("", start):
                sections.append((-1, side._replace(start=start)))
            else:
                book.note("this intermediate sight has no point of its own, and is not used", side.line)
                book.lose("staff reading", "intermediate sight without a point", 1, side.line)
    _warn_of_reused_names(book, [step for _, step in sections])
    return sections


def line_ends(book: Recorder) -> set[str]:
    """The names of the points at which the file's lines of levels begin and end."""
    return {name for line in book.staffs.lines if line.steps for name in (line.steps[0].start, line.steps[-1].end)}


def _section_ends(book: Recorder, line: LevelLine, known: Collection[str], reused: Collection[str]) -> list[str]:
    """The names that the start and the end of each step get, in turn. A point that is merged away gets ''."""
    steps = line.steps
    names = [name for step in steps for name in (step.start, step.end)]

    def unique_name(name: str, step: Step) -> str:
        """A name for a turning point that must be kept, which no other line can have."""
        return f"{name or 'point'} ({book.label}:{step.line})"

    def name_junction(step_number: int, end_before: str, start: str) -> None:
        names[2 * step_number - 1] = end_before
        names[2 * step_number] = start

    known_but_merged = []
    steps_with_sides = {step_number for step_number, _ in line.sides}
    for number, (before, step) in enumerate(pairwise(steps), 1):
        if book.choices.turning_points:
            is_turning_point = not step.start or book.choices.is_turning_point(step.start)
        else:
            is_turning_point = not step.start or step.start in reused or (line.whole and step.start.isdecimal())
            if is_turning_point and step.start in known:
                known_but_merged.append(step.start)
        if before.end != step.start:
            book.note(f"the line breaks off at {before.end}, and goes on from {step.start}", step.line)
            if is_turning_point:
                name_junction(number, unique_name(before.end, before), unique_name(step.start, step))
        elif is_turning_point:
            # An intermediate sight needs the point that its backsight was read on.
            name = unique_name(step.start, step) if number in steps_with_sides else ""
            name_junction(number, name, name)
    if steps:
        names[0] = names[0] or unique_name("", steps[0])
        names[-1] = names[-1] or unique_name("", steps[-1]) + "'"

    # A loop back to its own start needs one point on the way, or nothing shows its misclosure.
    kept = [position for position, name in enumerate(names) if name]
    for first, last in zip(kept[::2], kept[1::2], strict=True):
        if names[first] == names[last] and last > first + 1:
            middle = (first + last + 1) // 4
            name = unique_name(steps[middle].start, steps[middle])
            name_junction(middle, name, name)
    if known_but_merged:
        book.note(
            f"the line passes {listing(dict.fromkeys(known_but_merged), 5)}, taken as turning points although the job "
            "has points of those names; to keep every name, give --turning-points none",
            line.line,
        )
    return names


def _merge_steps(line: LevelLine, names: list[str]) -> Iterator[Step]:
    """Sum the steps between the named points. The first section of a whole line is cited by the line's own record."""
    first = 0
    for last in range(len(line.steps)):
        if end := names[2 * last + 1]:
            steps = line.steps[first : last + 1]
            file_line = line.line if line.whole and not first else steps[0].line
            rise = sum(step.rise for step in steps)
            length = sum(step.length for step in steps)
            yield Step(file_line, names[2 * first], end, rise, length, len(steps))
            first = last + 1


def _warn_of_reused_names(book: Recorder, steps: list[Step]) -> None:
    """Warn where a loop of sections miscloses so badly that one name must have been used for two marks."""
    parent: dict[str, tuple[str, float]] = {}  # the point that each one was first tied to, and its height above that

    def origin(name: str) -> tuple[str, float]:
        """The root of the tree of sections that a point belongs to, and the point's height above it."""
        root, height = name, 0.0
        while root in parent:
            root, rise = parent[root]
            height += rise
        if root != name:
            parent[name] = root, height
        return root, height

    clashes = []
    for step in (step for step in steps if step.line not in book.off):
        start, start_height = origin(step.start)
        end, end_height = origin(step.end)
        if start != end:
            parent[end] = start, start_height + step.rise - end_height
        elif abs(misclosure := start_height + step.rise - end_height) > _FAR_APART:
            clashes.append((step, misclosure))
    if clashes:
        points = listing((f"{step.end} ({misclosure:+.3f} m)" for step, misclosure in clashes), 6)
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
