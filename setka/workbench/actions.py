"""What the user can do. Each action takes a state and the page's arguments, and returns the next state."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from setka.fieldbook.choices import Place, parse_places
from setka.fieldbook.edits import parse_fix
from setka.formats.job import Job
from setka.options.merging import FLAG_OPTIONS
from setka.options.values import Repeated
from setka.support.errors import InputError
from setka.workbench.form import value_from
from setka.workbench.state import SIGHT_KINDS, Plan, PlannedPoint, PlannedSight, State

Arguments = Mapping[str, Any]
MOST_PLANNED = 5000  # points, and likewise sights
_LONGEST_TEXT = 10_000
# These say what to do with measured values, of which a design has none.
_OF_MEASUREMENTS = ("blunders", "max_blunders", "variance_components", "max_iterations", "scale")


def text_in(arguments: Arguments, key: str) -> str:
    value = arguments.get(key, "")
    if not isinstance(value, str) or len(value) > _LONGEST_TEXT:
        raise InputError(f"'{key}' must be a text of at most {_LONGEST_TEXT:,} characters")
    return value.encode(errors="replace").decode()


def _number_in(arguments: Arguments, key: str) -> float:
    value = arguments.get(key)
    if not isinstance(value, int | float) or not abs(value) < 1e9 or math.isnan(value):
        raise InputError(f"'{key}' must be a number")
    return float(value)


def _name_in(arguments: Arguments, key: str) -> str:
    name = " ".join(text_in(arguments, key).split())
    if not name or any(mark in name for mark in ",=@"):
        raise InputError("here a point's name cannot be empty, or have a comma, = or @ in it")
    return name


def with_job(state: State, job: Job) -> State:
    return replace(state, plan=replace(state.plan, job=job)) if state.is_planning else replace(state, job=job)


def _with_flags(state: State, **changes: Any) -> State:
    """The state with these flags of its current job. None or an empty list removes one."""
    flags = {name: value for name, value in (state.current_job.flags | changes).items() if value not in (None, [])}
    return with_job(state, replace(state.current_job, flags=flags))


def _listed(state: State, name: str) -> list[str]:
    return list(state.current_job.flags.get(name, []))


def _with_item(state: State, name: str, item: str) -> State:
    return _with_flags(state, **{name: list(dict.fromkeys([*_listed(state, name), item]))})


def set_option(state: State, arguments: Arguments) -> State:
    name = text_in(arguments, "name")
    return _with_flags(state, **{name: value_from(name, text_in(arguments, "text"))})


def follow_advice(state: State, arguments: Arguments) -> State:
    """Set an option as a remedy. A list keeps the items that it has."""
    name = text_in(arguments, "name")
    value = value_from(name, text_in(arguments, "text"))
    if isinstance(FLAG_OPTIONS[name].type, Repeated):
        value = list(dict.fromkeys([*_listed(state, name), *(value or ())]))
    return _with_flags(state, **{name: value})


def remove_file(state: State, arguments: Arguments) -> State:
    """Take a file out of the job, with the exclusions and the names that refer to it."""
    job = state.current_job
    name = text_in(arguments, "name")

    def is_elsewhere(place: Place) -> bool:
        return not place.file or not place.in_file(name)

    state = with_job(state, replace(job, files=[file for file in job.files if file != Path(name)]))
    placed = {
        option: [text for text in _listed(state, option) if is_elsewhere(Place.parse(text.partition("@")[2]))]
        for option in ("alias", "station")
    }
    excluded = [str(place) for place in parse_places(_listed(state, "exclude")) if is_elsewhere(place)]
    return _with_flags(state, exclude=excluded, **placed)


def exclude(state: State, arguments: Arguments) -> State:
    return _with_item(state, "exclude", text_in(arguments, "place"))


def restore(state: State, arguments: Arguments) -> State:
    """Take some lines out of the excluded ones. A range that holds more keeps the rest."""
    restored = Place.parse(text_in(arguments, "place"))
    kept = []
    for place in parse_places(_listed(state, "exclude")):
        if not place.in_file(restored.file) or place.last < restored.first or place.first > restored.last:
            kept.append(place)
        elif place != Place(place.file):
            pieces = ((place.first, restored.first - 1), (restored.last + 1, place.last))
            kept += [Place(place.file, first, last) for first, last in pieces if first <= last]
    return _with_flags(state, exclude=list(map(str, kept)))


def rename(state: State, arguments: Arguments) -> State:
    """Give a point another name, everywhere or only at a place in the files."""
    place = text_in(arguments, "place")
    alias = f"{_name_in(arguments, 'name')}={_name_in(arguments, 'new_name')}"
    return _with_item(state, "alias", f"{alias}@{place}" if place else alias)


def hold(state: State, arguments: Arguments) -> State:
    name = _name_in(arguments, "name")
    if name in _listed(state, "release"):
        return _with_flags(state, release=[other for other in _listed(state, "release") if other != name])
    return _with_item(state, "fix", name)


def free(state: State, arguments: Arguments) -> State:
    name = _name_in(arguments, "name")
    others = [text for text in _listed(state, "fix") if parse_fix(text)[0] != name]
    return _with_flags(state, fix=others) if others != _listed(state, "fix") else _with_item(state, "release", name)


def switch_mode(state: State, arguments: Arguments) -> State:
    return replace(state, is_planning=arguments.get("mode") == "design")


def new_plan(state: State, arguments: Arguments) -> State:
    """Begin a plan on an empty map, or on the network of the job."""
    if not arguments.get("on_network"):
        return replace(state, plan=Plan())
    kept = {name: value for name, value in state.job.flags.items() if name not in _OF_MEASUREMENTS}
    sigmas = {name: value for name, value in Plan().job.flags.items() if name != "control"}
    return replace(state, plan=Plan(job=replace(state.job, flags=sigmas | kept)))


def put_point(state: State, arguments: Arguments) -> State:
    """Add a planned point, or change the one that is called `name`. Its sights follow a `new_name`."""
    plan = state.plan
    name = _name_in(arguments, "name")
    point = PlannedPoint(
        _name_in(arguments, "new_name") if "new_name" in arguments else name,
        round(_number_in(arguments, "north"), 3),
        round(_number_in(arguments, "east"), 3),
        bool(arguments.get("is_control")),
        _number_in(arguments, "sigma"),
    )
    names = [other.name for other in plan.points]
    if point.sigma <= 0:
        raise InputError("the sigma of control must be positive")
    if point.name != name and point.name in names:
        raise InputError(f"the plan has a point {point.name} already")
    if name not in names:
        _require_room(len(names))
        return replace(state, plan=replace(plan, points=(*plan.points, point)))
    points = tuple(point if other.name == name else other for other in plan.points)
    renamed = {name: point.name}
    sights = tuple(
        PlannedSight(renamed.get(start, start), renamed.get(end, end), kind) for start, end, kind in plan.sights
    )
    return replace(state, plan=replace(plan, points=points, sights=sights))


def delete_point(state: State, arguments: Arguments) -> State:
    name = text_in(arguments, "name")
    points = tuple(point for point in state.plan.points if point.name != name)
    sights = tuple(sight for sight in state.plan.sights if name not in (sight.start, sight.end))
    return replace(state, plan=replace(state.plan, points=points, sights=sights))


def add_sight(state: State, arguments: Arguments) -> State:
    start, end = (_name_in(arguments, key) for key in ("start", "end"))
    kind = text_in(arguments, "kind")
    if start == end or kind not in SIGHT_KINDS:
        raise InputError("a sight needs two different points, and a kind")
    _require_room(len(state.plan.sights))
    added = [PlannedSight(start, end, kind)]
    if arguments.get("both_ways"):
        added.append(PlannedSight(end, start, kind))
    return replace(state, plan=replace(state.plan, sights=tuple(dict.fromkeys([*state.plan.sights, *added]))))


def delete_sight(state: State, arguments: Arguments) -> State:
    deleted = PlannedSight(*(text_in(arguments, key) for key in PlannedSight._fields))
    return replace(
        state, plan=replace(state.plan, sights=tuple(sight for sight in state.plan.sights if sight != deleted))
    )


def _require_room(count: int) -> None:
    if count >= MOST_PLANNED:
        raise InputError(f"a drawn plan is limited to {MOST_PLANNED:,} points and as many sights; give more in tables")


ACTIONS: dict[str, Callable[[State, Arguments], State]] = {
    action.__name__: action
    for action in (
        *(set_option, follow_advice, remove_file, exclude, restore, rename, hold, free),
        *(switch_mode, new_plan, put_point, delete_point, add_sight, delete_sight),
    )
}
