"""Which points and rows take part in an adjustment, in which role, and why the others do not."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from setka.engine.model.exclusions import Exclusion
from setka.engine.model.extras import Extras
from setka.engine.model.frame import geometry_of, steps_are_local
from setka.engine.model.positionless import azimuth_marks, geometric_form, levelled_points, serving_rows
from setka.network.kinds import HORIZONTAL, IS_AZIMUTH, IS_CONTROL, IS_COORDINATE, IS_HELD, VERTICAL, Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Indices, Mask
from setka.support.errors import InputError, UnsolvableError
from setka.support.wording import counted, listing, suggestion

_MOST_SUGGESTIONS, _MOST_NAMES = 20, 10_000  # each one searches every name


class Finding(NamedTuple):
    """What a search for mistakes has to tell the verdict."""

    text: str
    casts_doubt: bool = False  # the result must not count as passed, whatever its global test says


class Scope:
    def __init__(self, tables: Tables, options: Options) -> None:
        self.options = options
        self.warnings: list[str] = tables.warnings(options)
        self.exclusions: list[Exclusion] = []
        self.findings: list[Finding] = []
        self.held = tables.points.fixed.copy()
        self.tables = self._with_roles(tables)
        self.extras = Extras(self.tables, options)
        self.geometry = geometry_of(self.tables, options)
        if self.geometry.steps_are_local:
            self._move_onto_held_values()
        observations = self.tables.observations
        self.active = ~(IS_COORDINATE[observations.kind] & IS_HELD[observations.role])
        self.considered = observations.role == Role.CONSIDER
        self.dropped = np.zeros((len(tables.points), 2), bool)
        self.contradicted = False  # points were left out because their rows do not agree
        self.planless = np.zeros(len(tables.points), bool)
        self.datum = tables.points.datum | options.free
        if options.datum:
            self.datum[:] = False
            self.datum[tables.points.locate(options.datum)] = True
        for row in np.flatnonzero(observations.role == Role.OFF).tolist():
            self.drop_rows([row], tables.off_reasons.get(row, "it is switched off in the input"))
        self.first_causes = list(self.exclusions)  # the rows that were out before any point was
        self._check_correlations()

    @classmethod
    def without(cls, tables: Tables, options: Options, removed: Mapping[int, str]) -> Self:
        """Ready to adjust, but for the `removed` rows, each with its reason."""
        scope = cls(tables, options)
        for row, reason in removed.items():
            scope.drop_rows([row], reason)
        scope.first_causes = list(scope.exclusions)
        scope.find_planless()
        scope.prune()
        return scope

    def _with_roles(self, tables: Tables) -> Tables:
        """Apply `control`, and put each control coordinate's value into its point."""
        observations = tables.observations
        choice = self.options.control
        coordinates = np.flatnonzero(IS_COORDINATE[observations.kind] & (observations.role != Role.OFF))
        point = observations.start[coordinates]
        axis = observations.kind[coordinates] - Kind.X
        role = observations.role
        if choice:
            uncertain = IS_CONTROL[role] & ~np.isnan(observations.sigma) & (observations.kind != Kind.PRIOR)
            role = np.where(uncertain, Role[choice.upper()], role).astype(np.int8)
            released = (observations.role == Role.FIXED)[coordinates] & (role != Role.FIXED)[coordinates]
            self.held[point[released], axis[released]] = False
            exact = [*tables.points.ids[self.held.any(axis=1)], *map(tables.label, np.flatnonzero(role == Role.FIXED))]
            if choice != "fixed" and exact:
                self.warnings.append(f"control without a sigma stays exact, not '{choice}': {listing(exact)}")
        xyz = tables.points.xyz.copy() if len(coordinates) else tables.points.xyz
        value = observations.value[coordinates]
        held = IS_HELD[role[coordinates]]
        literal = (axis == 2) | (not steps_are_local(tables))  # otherwise x and y count north and east
        for takes in (literal & np.isnan(xyz[point, axis]), literal & held):
            xyz[point[takes], axis[takes]] = value[takes]
        self.held[point[held], axis[held]] = True
        times = np.bincount(3 * point[held] + axis[held], minlength=xyz.size)[3 * point + axis]
        if len(twice := coordinates[held & (times > 1)]):
            raise InputError(
                *(tables.observation_problem(row, "it is given twice, so it cannot be held") for row in twice)
            )
        return replace(tables.with_columns(role=role), points=replace(tables.points, xyz=xyz))

    def _move_onto_held_values(self) -> None:
        observations = self.tables.observations
        points = self.tables.points
        own = observations.take(
            np.flatnonzero(((observations.kind == Kind.X) | (observations.kind == Kind.Y)) & IS_HELD[observations.role])
        )
        if len(own):
            step = np.zeros_like(points.xyz)
            step[own.start, own.kind - Kind.X] = (own.value - self.geometry.values(own, points.xyz)).round(8)
            self.tables = replace(self.tables, points=replace(points, xyz=self.geometry.moved(points.xyz, step)))

    def _check_correlations(self) -> None:
        role = self.tables.observations.role
        pairs = self.tables.correlations
        moving = ~IS_HELD[role] & (role != Role.OFF)
        mixed = (
            self.considered[pairs.first] & moving[pairs.second] | moving[pairs.first] & self.considered[pairs.second]
        )
        if mixed.any():
            other = self.tables.label(pairs.second[mixed][0])
            cause = f"it is correlated with {other}, so both or neither must have the role 'consider'"
            raise InputError(self.tables.observation_problem(pairs.first[mixed][0], cause))

    def rows(self) -> tuple[Indices, Observations]:
        """The active rows' numbers, and those rows."""
        numbers = np.flatnonzero(self.active)
        observations = self.tables.observations
        return numbers, observations if self.active.all() else observations.take(numbers)

    def sights(self) -> Observations:
        """Every row as the geometry sees it."""
        return geometric_form(self.tables.observations.with_tilts_in_space(), self.planless)

    def find_planless(self) -> None:
        """Find the azimuth marks and the points of trigonometric levelling."""
        observations = self.rows()[1].with_tilts_in_space()
        points = self.tables.points
        present = np.bincount(observations.kind, minlength=len(Kind)) > 0
        eligible = ~(self.held[:, 0] | self.held[:, 1])
        placed = ~np.isnan(points.xyz)
        marks = levelled = self.planless
        if present[IS_AZIMUTH].any() or present[Kind.ANGLE]:
            marks = azimuth_marks(observations, eligible, placed[:, 2])
        if present[Kind.ZENITH]:
            anchored = self.tables.settings.conventions.keeps_heights_without_positions
            levelled = levelled_points(observations, eligible & ~marks, placed[:, 0], self.datum[:, 0], anchored)
        for found, words in (
            (marks, "sighted from one station only, and so used as an azimuth mark, without coordinates"),
            (levelled, "levelled trigonometrically, and so given a height but no position in plan"),
        ):
            self.warnings += [f"{words}: {self.tables.names(np.flatnonzero(found))}"] if found.any() else []
        if marks.any() or levelled.any():
            for row in self._without_plan(marks | levelled):
                lost = [end[row] for end in self.tables.observations.ends if end[row] >= 0 and self.planless[end[row]]]
                self.drop_rows([row], f"it needs the plan position of {self.tables.names(np.array(lost))}")

    def _observed(self) -> Mask:
        """(points, 2): the halves that any row needs, active or not."""
        observed = self.tables.observations.needed_components(len(self.planless))
        if self.options.only:  # a sight that could not be reduced is switched off, but still has both components
            observed[:, VERTICAL if self.options.only == "plan" else HORIZONTAL] = False
        return observed & self.sights().needed_components(len(observed)) if self.planless.any() else observed

    def _without_plan(self, points: Mask) -> Indices:
        """Give up these points' plan positions. Returns the active rows that are then of no use."""
        self.planless = self.planless | points
        numbers, observations = self.rows()
        serving = serving_rows(observations.with_tilts_in_space(), self.planless)
        if self.geometry.is_georeferenced:  # the meridian at a point without a position is not known
            from_true_north = IS_AZIMUTH[observations.kind] & (observations.on_the_ground | (not self.geometry.crs))
            serving &= ~(from_true_north & self.planless[observations.start])
        return np.asarray(numbers[observations.needing_components(np.outer(self.planless, [True, False])) & ~serving])

    def drop_rows(self, rows: Iterable[int], reason: str) -> None:
        numbers = self.tables.observations.number
        for row in map(int, rows):
            self.active[row] = self.considered[row] = False
            label = self.tables.label(row)
            source = self.tables.observation_source(row)
            number = int(numbers[row])
            network_row = number if number >= 0 else None
            self.exclusions.append(Exclusion(label, reason, source, row=row, network_row=network_row))

    def drop_points(self, halves: Mask, reasons: dict[int, str]) -> None:
        """Leave out the marked halves, each point for its reason, with the rows that need them."""
        tables = self.tables
        observations = self.tables.observations
        halves = halves & ~self.dropped
        in_use = self._observed() | tables.points.declared_unknown
        points = np.flatnonzero(halves.any(axis=1))
        found = []
        undeclared = (tables.points.file < 0) & np.isnan(tables.points.xyz).all(axis=1)
        for point in points.tolist():
            name = tables.points.ids[point]
            reason = reasons[point]
            whole = (halves[point] | ~in_use[point]).all()
            part = "point" if whole else "the plan position of" if halves[point, 0] else "the height of"
            if len(points) <= _MOST_SUGGESTIONS:
                with_cause = self._with_first_cause(point, reason)
                may_be_a_typo = undeclared[point] and with_cause == reason and not self.contradicted
                if may_be_a_typo and len(halves) <= _MOST_NAMES:
                    with_cause += suggestion(name, tables.points.ids[~halves.any(axis=1)].tolist())
                reason = with_cause
            found.append(Exclusion(f"{part} {name}", reason, tables.point_source(point), point=name))
        if self.options.strict and found:
            lines = [f"{item.subject}: {item.reason}" for item in found]
            raise UnsolvableError("\n".join(["strict: not every point is determined", *_at_most(lines)]))
        self.exclusions += found
        self.dropped |= halves
        useless = self.active & self.sights().needing_components(halves)
        if halves[:, 0].any() and tables.settings.conventions.keeps_heights_without_positions:
            useless[:] = False
            useless[self._without_plan(halves[:, 0])] = True
            useless |= self.active & self.sights().needing_components(self.dropped)
        for row in np.flatnonzero(useless).tolist():
            lost = [end[row] for end in observations.ends if end[row] >= 0 and self.dropped[end[row]].any()]
            self.drop_rows([row], f"it needs {tables.names(np.array(lost))}")

    def give_up_estimate(self, number: int, reason: str) -> None:
        self.extras = replace(self.extras, undetermined={**self.extras.undetermined, number: reason})
        priors = self.extras.priors(number, self.tables.observations)
        self.drop_rows(priors[self.active[priors]], "its parameter is not estimated")

    def give_up_tilts(self, setups: Indices, reason: str) -> None:
        """A tilt can be of any size, so none is assumed: the angles of those set-ups are left out."""
        observations = self.tables.observations
        self.drop_rows(np.flatnonzero(self.active & np.isin(observations.tilted_setup, setups)), reason)

    def _with_first_cause(self, point: int, reason: str) -> str:
        """A point that has lost rows may be undetermined for that alone."""
        observations = self.tables.observations
        lost = np.array([item.row for item in self.first_causes], int)
        own = np.flatnonzero(
            (observations.start[lost] == point) | (observations.end[lost] == point) | (observations.back[lost] == point)
        )
        if not len(own):
            return reason
        first = self.tables.describe(lost[own[0]])
        more = f" and {len(own) - 1} more" * (len(own) > 1)
        return f"it has lost {first}{more}, as {self.first_causes[own[0]].reason}. Without that, {reason}"

    def prune(self) -> None:
        """Leave out what can tell nothing: a set with one target, and a point with no observation."""
        observations = self.tables.observations
        points = self.tables.points
        directions = np.flatnonzero(self.active & (observations.set >= 0))
        sets = observations.set[directions]
        target = observations.end[directions]
        one_target = np.zeros(observations.set.max(initial=0) + 1, np.int32)
        one_target[sets] = target
        varied = np.bincount(sets, target != one_target[sets], len(one_target)) > 0
        self.drop_rows(directions[~varied[sets]], "its set has no second target, so it tells nothing")

        if self.extras.has_tilts:
            is_read = np.isin(
                observations.tilted_setup, observations.tilted_setup[self.active & observations.is_tilted]
            )
            idle_priors = self.active & (observations.tilted_setup >= 0) & ~is_read
            self.drop_rows(np.flatnonzero(idle_priors), "no angle of its set-up is used")
        for number in self.extras.open:
            if not self.active[self.extras.served(number, observations)].any():
                self.give_up_estimate(number, "no measurement that it applies to is used")

        sights = self.sights()
        touched = (sights if self.active.all() else sights.take(np.flatnonzero(self.active))).needed_components(
            len(points)
        )
        held = np.stack([self.held[:, :2].all(axis=1), self.held[:, 2]], axis=1)
        expected = points.declared_unknown | (touched if self.active.all() else self._observed())
        expected[self.planless, 0] = False
        forgotten = ~(expected | held).any(axis=1) & ~self.planless
        expected[forgotten] = True
        idle = expected & ~touched & ~held & ~self.dropped
        if idle.any():
            observed = np.asarray((self._observed() & idle).any(axis=1))
            causes = ("nothing observes it", "none of its observations can be used")
            self.drop_points(idle, {p: causes[int(observed[p])] for p in np.flatnonzero(idle.any(axis=1)).tolist()})

    def nothing_left(self) -> UnsolvableError:
        points = [item for item in self.exclusions if item.point is not None]
        lines = map(str, [*self.first_causes[:10], *points] if points else self.exclusions)
        count = counted(len(self.tables.observations), "observation")
        return UnsolvableError(
            "\n".join(
                [f"no point can be adjusted from the network's {count}", *_at_most([*self.extras.warnings(), *lines])]
            )
        )


def _at_most(lines: list[str], most: int = 30) -> list[str]:
    return [f"  {line}" for line in lines[:most]] + [f"  … and {len(lines) - most} more"] * (len(lines) > most)
