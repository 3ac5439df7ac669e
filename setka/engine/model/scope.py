"""Which points and observations take part in an adjustment, in which role, and why the others do not."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from setka.engine.model.exclusions import Exclusion, NeedsLostPoint
from setka.engine.model.extras import ExtraUnknowns
from setka.engine.model.frame import geometry_of, steps_are_local
from setka.engine.model.positionless import azimuth_marks, geometric_form, height_only_points, usable_without_position
from setka.network.kinds import HORIZONTAL, IS_AZIMUTH, IS_CONTROL, IS_COORDINATE, IS_HELD, VERTICAL, Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Indices, Mask
from setka.support.errors import InputError, UnsolvableError
from setka.support.phrases import phrase
from setka.support.wording import counted, listing, suggestion

# Each suggestion for a misspelt name searches all the names, so there are limits on both.
_MOST_SUGGESTIONS = 20
_MOST_NAMES = 10_000


class Finding(NamedTuple):
    """What a search for mistakes has to tell the verdict."""

    text: str
    casts_doubt: bool = False  # the result must not count as passed, whatever its global test says


class Scope:
    """The part of a network that is being adjusted. It shrinks as the engine finds things that it cannot determine.

    Whatever is left out is recorded in `exclusions`, with its reason, so that the report can name it.
    """

    def __init__(self, tables: Tables, options: Options) -> None:
        self.options = options
        self.warnings: list[str] = tables.warnings(options)
        self.exclusions: list[Exclusion] = []
        self.findings: list[Finding] = []
        self.statements: list[str] = []  # for the report, beside those of the tables
        self.held = tables.points.fixed.copy()  # (points, 3): fixed or considered, and so not adjusted
        self.tables = self._with_roles(tables)
        self.extras = ExtraUnknowns(self.tables, options)
        self.geometry = geometry_of(self.tables, options)
        if self.geometry.steps_are_local:
            self._move_onto_held_values()
        observations = self.tables.observations
        self.active = ~(
            IS_COORDINATE[observations.kind] & IS_HELD[observations.role]
        )  # the observations that take part
        self.considered = observations.role == Role.CONSIDER
        self.dropped = np.zeros((len(tables.points), 2), bool)  # the components that were left out
        self.contradicted = False  # whether points were left out because their observations disagree
        self.positionless = np.zeros(len(tables.points), bool)
        self.datum = tables.points.datum | options.free  # (points, 2): the components of a free datum
        if options.datum:
            self.datum[:] = False
            self.datum[tables.points.locate(options.datum)] = True
        for row in np.flatnonzero(observations.role == Role.OFF).tolist():
            self.drop_observations([row], tables.off_reasons.get(row, "it is switched off in the input"))
        self.first_causes = list(self.exclusions)  # the observations that were left out before any point was
        self._check_correlations()

    @classmethod
    def without(cls, tables: Tables, options: Options, removed: Mapping[int, str]) -> Self:
        """A scope that is ready to adjust, without the observations in the rows `removed`, each of which has
        its reason.
        """
        scope = cls(tables, options)
        for row, reason in removed.items():
            scope.drop_observations([row], reason)
        scope.first_causes = list(scope.exclusions)
        scope.find_positionless()
        scope.prune()
        return scope

    def _with_roles(self, tables: Tables) -> Tables:
        """Apply the option `control`, and copy each control coordinate's value into its point."""
        observations = tables.observations
        choice = self.options.control
        coordinates = np.flatnonzero(IS_COORDINATE[observations.kind] & (observations.role != Role.OFF))
        point = observations.start[coordinates]
        axis = observations.kind[coordinates] - Kind.X
        role = observations.role
        if choice:
            has_sigma = IS_CONTROL[role] & ~np.isnan(observations.sigma) & (observations.kind != Kind.PRIOR)
            role = np.where(has_sigma, Role[choice.upper()], role).astype(np.int8)
            released = (observations.role == Role.FIXED)[coordinates] & (role != Role.FIXED)[coordinates]
            self.held[point[released], axis[released]] = False
            exact = [*tables.points.ids[self.held.any(axis=1)], *map(tables.label, np.flatnonzero(role == Role.FIXED))]
            if choice != "fixed" and exact:
                self.warnings.append(f"control without a sigma stays exact, not '{choice}': {listing(exact)}")
        xyz = tables.points.xyz.copy() if len(coordinates) else tables.points.xyz
        value = observations.value[coordinates]
        held = IS_HELD[role[coordinates]]
        is_the_coordinate = (axis == 2) | (
            not steps_are_local(tables)
        )  # On the ellipsoid, x and y are offsets north and east.
        for takes in (is_the_coordinate & np.isnan(xyz[point, axis]), is_the_coordinate & held):
            xyz[point[takes], axis[takes]] = value[takes]
        self.held[point[held], axis[held]] = True
        times = np.bincount(3 * point[held] + axis[held], minlength=xyz.size)[3 * point + axis]
        if len(twice := coordinates[held & (times > 1)]):
            raise InputError(
                *(tables.observation_problem(row, "it is given twice, so it cannot be held") for row in twice)
            )
        return replace(tables.with_columns(role=role), points=replace(tables.points, xyz=xyz))

    def _move_onto_held_values(self) -> None:
        """On the ellipsoid, move each point by the held offsets north and east that its control gives."""
        observations = self.tables.observations
        points = self.tables.points
        held = observations.take(
            np.flatnonzero(((observations.kind == Kind.X) | (observations.kind == Kind.Y)) & IS_HELD[observations.role])
        )
        if len(held):
            step = np.zeros_like(points.xyz)
            step[held.start, held.kind - Kind.X] = (held.value - self.geometry.values(held, points.xyz)).round(8)
            self.tables = replace(self.tables, points=replace(points, xyz=self.geometry.moved(points.xyz, step)))

    def _check_correlations(self) -> None:
        """Refuse a correlation between considered control and an observation that is adjusted."""
        role = self.tables.observations.role
        pairs = self.tables.correlations
        is_adjusted = ~IS_HELD[role] & (role != Role.OFF)
        mixed = (
            self.considered[pairs.first] & is_adjusted[pairs.second]
            | is_adjusted[pairs.first] & self.considered[pairs.second]
        )
        if mixed.any():
            other = self.tables.label(pairs.second[mixed][0])
            cause = f"it is correlated with {other}, so both or neither must have the role 'consider'"
            raise InputError(self.tables.observation_problem(pairs.first[mixed][0], cause))

    def active_observations(self) -> tuple[Indices, Observations]:
        """The rows of the observations that take part, and those observations."""
        rows = np.flatnonzero(self.active)
        observations = self.tables.observations
        return rows, observations if self.active.all() else observations.take(rows)

    def sights(self) -> Observations:
        """Every observation, active or not, in the form that the geometry computes."""
        return geometric_form(self.tables.observations.with_tilts_in_space(), self.positionless)

    def find_positionless(self) -> None:
        """Find the azimuth marks and the height-only points, and leave out the observations that need their
        positions.
        """
        observations = self.active_observations()[1].with_tilts_in_space()
        has_kind = np.bincount(observations.kind, minlength=len(Kind)) > 0
        eligible = ~(self.held[:, 0] | self.held[:, 1])
        is_given = ~np.isnan(self.tables.points.xyz)
        marks = height_only = self.positionless
        if has_kind[IS_AZIMUTH].any() or has_kind[Kind.ANGLE]:
            marks = azimuth_marks(observations, eligible, is_given[:, 2])
        if has_kind[Kind.ZENITH]:
            anchored = self.tables.settings.conventions.keeps_heights_without_positions
            height_only = height_only_points(
                observations, eligible & ~marks, is_given[:, 0], self.datum[:, HORIZONTAL], anchored
            )
        for points, description in (
            (marks, "sighted from one station only, and so used as an azimuth mark, without coordinates"),
            (height_only, "levelled trigonometrically, and so given a height but no position in plan"),
        ):
            if points.any():
                self.warnings.append(f"{description}: {self.tables.names(np.flatnonzero(points))}")
        if marks.any() or height_only.any():
            for row in self._give_up_positions(marks | height_only):
                self.drop_observations(
                    [row], f"it needs the plan position of {self._names_among(row, self.positionless)}"
                )

    def _observed(self) -> Mask:
        """A mask (points, 2) of the components that any observation needs, whether it is active or not."""
        observed = self.tables.observations.needed_components(len(self.positionless))
        if self.options.only:  # A sight that could not be reduced is switched off, but still has both components.
            observed[:, VERTICAL if self.options.only == "plan" else HORIZONTAL] = False
        return observed & self.sights().needed_components(len(observed)) if self.positionless.any() else observed

    def _give_up_positions(self, points: Mask) -> Indices:
        """Treat these points as having no horizontal position. Return the active rows that are then of no use."""
        self.positionless = self.positionless | points
        rows, observations = self.active_observations()
        is_usable = usable_without_position(observations.with_tilts_in_space(), self.positionless)
        if self.geometry.is_georeferenced:  # The meridian is not known at a point without a position.
            from_true_north = IS_AZIMUTH[observations.kind] & (observations.on_the_ground | (not self.geometry.crs))
            is_usable &= ~(from_true_north & self.positionless[observations.start])
        return np.asarray(
            rows[observations.needing_components(np.outer(self.positionless, [True, False])) & ~is_usable]
        )

    def drop_observations(self, rows: Iterable[int], reason: str) -> None:
        """Leave out the observations in these rows."""
        numbers = self.tables.observations.number
        for row in map(int, rows):
            self.active[row] = self.considered[row] = False
            label = self.tables.label(row)
            source = self.tables.observation_source(row)
            number = int(numbers[row])
            network_row = number if number >= 0 else None
            self.exclusions.append(Exclusion(label, reason, source, row=row, network_row=network_row))

    def _names_among(self, row: int, marked: Mask) -> str:
        """The names of an observation's points that are marked."""
        points = [end[row] for end in self.tables.observations.ends if end[row] >= 0 and marked[end[row]]]
        return self.tables.names(np.array(points))

    def drop_points(self, components: Mask, reasons: dict[int, str]) -> None:
        """Leave out the marked components (points, 2), each point for its reason, and the observations that
        need them.
        """
        components = components & ~self.dropped
        exclusions = self._point_exclusions(components, reasons)
        if self.options.strict and exclusions:
            lines = [f"{exclusion.subject}: {exclusion.reason}" for exclusion in exclusions]
            raise UnsolvableError("\n".join(["strict: not every point is determined", *_indented_lines(lines)]))
        self.exclusions += exclusions
        self.dropped |= components

        if components[:, HORIZONTAL].any() and self.tables.settings.conventions.keeps_heights_without_positions:
            # A point that has lost its position may still keep its height.
            useless = np.zeros_like(self.active)
            useless[self._give_up_positions(components[:, HORIZONTAL])] = True
            useless |= self.active & self.sights().needing_components(self.dropped)
        else:
            useless = self.active & self.sights().needing_components(components)
        is_dropped = self.dropped[:, HORIZONTAL] | self.dropped[:, VERTICAL]
        for row in np.flatnonzero(useless).tolist():
            self.drop_observations([row], NeedsLostPoint(f"it needs {self._names_among(row, is_dropped)}"))

    def drop_estimate(self, number: int, reason: str) -> None:
        """Fix an extra unknown at its usual value, and leave out its prior."""
        self.extras = replace(self.extras, undetermined={**self.extras.undetermined, number: reason})
        priors = self.extras.prior_rows(number, self.tables.observations)
        self.drop_observations(priors[self.active[priors]], "its parameter is not estimated")

    def drop_tilted_setups(self, setups: Indices, reason: str) -> None:
        """Leave out the angles of these set-ups. A tilt can be of any size, so no value can be assumed for it."""
        observations = self.tables.observations
        self.drop_observations(np.flatnonzero(self.active & np.isin(observations.tilted_setup, setups)), reason)

    def _first_cause(self, point: int) -> str:
        """Say which of a point's observations were left out at the start, or '' if none were.

        The point may be undetermined for that reason alone.
        """
        observations = self.tables.observations
        rows = np.array([exclusion.row for exclusion in self.first_causes], int)
        at_point = np.flatnonzero(np.any([end[rows] == point for end in observations.ends], axis=0))
        if not len(at_point):
            return ""
        first = at_point[0]
        more = f" and {len(at_point) - 1} more" if len(at_point) > 1 else ""
        return f"it has lost {self.tables.describe(rows[first])}{more}, as {self.first_causes[first].reason}"

    def _point_exclusions(self, components: Mask, reasons: dict[int, str]) -> list[Exclusion]:
        """A record for each point with a marked component. If they are few, each reason gains its likely cause."""
        tables = self.tables
        in_use = self._observed() | tables.points.declared_unknown
        is_lost = components.any(axis=1)
        points = np.flatnonzero(is_lost)
        is_undeclared = (tables.points.file < 0) & np.isnan(tables.points.xyz).all(axis=1)
        exclusions = []
        for point in points.tolist():
            name = tables.points.ids[point]
            if (components[point] | ~in_use[point]).all():
                subject = phrase("point {name}", name=name)
            elif components[point, HORIZONTAL]:
                subject = phrase("the plan position of {name}", name=name)
            else:
                subject = phrase("the height of {name}", name=name)
            reason = reasons[point]
            if len(points) <= _MOST_SUGGESTIONS:
                if cause := self._first_cause(point):
                    reason = f"{cause}. Without that, {reason}"
                elif is_undeclared[point] and not self.contradicted and len(components) <= _MOST_NAMES:
                    reason += suggestion(name, tables.points.ids[~is_lost].tolist())
            exclusions.append(Exclusion(subject, reason, tables.point_source(point), point=name))
        return exclusions

    def prune(self) -> None:
        """Leave out what can tell nothing: sets with one target, unknowns without observations, and their priors."""
        observations = self.tables.observations
        directions = np.flatnonzero(self.active & (observations.set >= 0))
        sets = observations.set[directions]
        target = observations.end[directions]
        any_target = np.zeros(observations.set.max(initial=0) + 1, np.int32)
        any_target[sets] = target
        has_second_target = np.bincount(sets, target != any_target[sets], len(any_target)) > 0
        self.drop_observations(
            directions[~has_second_target[sets]], "its set has no second target, so it tells nothing"
        )

        if self.extras.has_tilts:
            has_angles = np.isin(
                observations.tilted_setup, observations.tilted_setup[self.active & observations.is_tilted]
            )
            idle_priors = self.active & (observations.tilted_setup >= 0) & ~has_angles
            self.drop_observations(np.flatnonzero(idle_priors), "no angle of its set-up is used")
        for number in self.extras.still_estimated:
            if not self.active[self.extras.affected_rows(number, observations)].any():
                self.drop_estimate(number, "no measurement that it applies to is used")
        self._drop_unobserved_points()

    def _drop_unobserved_points(self) -> None:
        """Leave out the components that the user expects a result for, but that no active observation depends on."""
        points = self.tables.points
        all_active = self.active.all()
        sights = self.sights() if all_active else self.sights().take(np.flatnonzero(self.active))
        needed = sights.needed_components(len(points))
        held = np.stack([self.held[:, :2].all(axis=1), self.held[:, 2]], axis=1)
        expected = points.declared_unknown | (needed if all_active else self._observed())
        expected[self.positionless, HORIZONTAL] = False
        is_only_listed = ~(expected | held).any(axis=1) & ~self.positionless
        expected[is_only_listed] = True
        unobserved = expected & ~needed & ~held & ~self.dropped
        if unobserved.any():
            had_observations = np.asarray((self._observed() & unobserved).any(axis=1))
            reasons = {
                point: "none of its observations can be used" if had_observations[point] else "nothing observes it"
                for point in np.flatnonzero(unobserved.any(axis=1)).tolist()
            }
            self.drop_points(unobserved, reasons)

    def nothing_left(self) -> UnsolvableError:
        """The error for a network of which nothing remains to adjust. It lists why."""
        points = [item for item in self.exclusions if item.point is not None]
        lines = map(str, [*self.first_causes[:10], *points] if points else self.exclusions)
        count = counted(len(self.tables.observations), "observation")
        return UnsolvableError(
            "\n".join(
                [
                    f"no point can be adjusted from the network's {count}",
                    *_indented_lines([*self.extras.warnings(), *lines]),
                ]
            )
        )


def _indented_lines(lines: list[str], most: int = 30) -> list[str]:
    shown = [f"  {line}" for line in lines[:most]]
    if len(lines) > most:
        shown.append(f"  … and {len(lines) - most} more")
    return shown
