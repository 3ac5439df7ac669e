"""The closures of traverses and triangles.

β is the angle clockwise from backsight to foresight, so each bearing is the one before it plus β - 180°. The angular
misclosure is shared equally among the n angles, and the linear misclosure is computed after that.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from setka.network.angles import wrap_signed
from setka.quality.closures.misclosures import Misclosures, RouteKind
from setka.quality.closures.plane import Angles, Sides, places_of
from setka.quality.closures.routes import Routes
from setka.quality.closures.search import open_branches
from setka.quality.closures.survey import Survey
from setka.support.arrays import Floats, Indices, Mask


class Orientation(NamedTuple):
    """The known bearing of the first side at one end of some routes. It is NaN where nothing gives one."""

    bearing: Floats
    variance: Floats
    has_angle: Floats  # 1, or 0 where the side's own azimuth was given
    angle: Floats  # clockwise from the known direction to the side


class Legs(NamedTuple):
    """The computation of some traverses, with an entry for each leg."""

    angle: Floats  # at its start
    length: Floats
    bearing: Floats  # after the angular misclosure has been shared out
    raw_bearing: Floats  # before that
    loose_end: Indices  # for each route without an angular closure, the place of the stop that has no angle
    closing_angle: Floats  # for each link, at its last point


@dataclass(frozen=True)
class Ends:
    """What the ends of some routes close on."""

    is_known: Mask  # for each point
    backsights: Indices | None = None  # the points that are preferred for the orientation of each route, or -1
    foresights: Indices | None = None


class Traverses:
    """Finds the traverses and triangles of a survey, and computes their closures."""

    def __init__(self, survey: Survey) -> None:
        self.places = places_of(survey)
        self.sides = Sides(survey, self.places)
        self.angles = Angles(survey, self.places)
        self.is_known = np.asarray(survey.is_known[:, :2].all(axis=1))
        # A new point at which no angle was measured can be no station of a traverse.
        is_station = self.angles.is_occupied | self.is_known
        graph = self.sides.graph(len(self.places))
        self._graph, self._hangs_on = graph.only(is_station[graph.first] & is_station[graph.second]).without_dead_ends(
            self.is_known
        )

    @property
    def is_checked(self) -> Mask:
        """Mark the known points, and the stations that lie on a ring or between known points."""
        return np.asarray(self.is_known | (self._graph.degree > 0))

    def found(self) -> list[Misclosures]:
        """The link traverses, the rings and triangles, and the open traverses."""
        graph = self._graph
        is_occupied = self.angles.is_occupied
        is_new_side = ~(self.is_known[graph.first] & self.is_known[graph.second])
        links = self.sides.lines.as_measured(graph.only(is_new_side).links(self.is_known))
        rings = graph.only(is_occupied[graph.first] & is_occupied[graph.second]).rings()
        corners = self.angles.triangles()
        if len(corners):
            rings = rings.take(np.flatnonzero(~self._is_sighted_triangle(rings)))
        triangles = Routes.of_rows(corners[:, [0, 1, 2, 0]])
        ends = Ends(self.is_known)
        closed = [self.closures(routes, ends)[0] for routes in (links, self.sides.lines.as_measured(rings), triangles)]
        # A route of distances that lacks angles, as in a trilateration, is no traverse.
        parts = [part.take(np.flatnonzero(~np.isnan(part.linear) | ~np.isnan(part.angular))) for part in closed]
        return [*parts, self.closures(self._open_traverses(), Ends(np.zeros_like(self.is_known)))[0]]

    def _is_sighted_triangle(self, rings: Routes) -> Mask:
        has_three_sides = rings.leg_counts == 3
        if not has_three_sides.any():
            return np.asarray(has_three_sides)
        start, end = rings.legs
        is_reciprocal = (self.angles.sights.find(start, end) >= 0) & (self.angles.sights.find(end, start) >= 0)
        return np.asarray(has_three_sides & (rings.sums(is_reciprocal) == 3))

    def _open_traverses(self) -> Routes:
        """The dead ends. Each includes its last foresight, if its last station measured only one new point."""
        branches = open_branches(self._hangs_on)
        lines = self.sides.lines
        foresights: dict[int, list[int]] = {branch[-1]: [] for branch in branches}
        for station, target in ((lines.first, lines.second), (lines.second, lines.first)) if branches else ():
            is_side_shot = np.isin(station, list(foresights)) & ~(self.angles.is_occupied | self.is_known)[target]
            for tip, point in zip(station[is_side_shot].tolist(), target[is_side_shot].tolist(), strict=True):
                foresights[tip].append(point)
        return Routes.of([branch + last if len(last := foresights[branch[-1]]) == 1 else branch for branch in branches])

    def _orientation(self, station: Indices, target: Indices, is_known: Mask, preferred: Indices | None) -> Orientation:
        """The bearing from each station to its target, through the angle from a known point or from an azimuth.

        The preferred point comes first, then the furthest control, and then an azimuth.
        """
        angles = self.angles
        route, sight = angles.sights.with_first(station)
        reference = angles.sights.second[sight]
        is_north = reference == angles.north
        is_preferred = np.zeros(len(route), bool) if preferred is None else reference == preferred[route]
        is_usable = np.append(self.is_known, True)[reference] | (is_preferred & np.append(is_known, True)[reference])
        is_usable &= (reference != target[route]) & is_known[station[route]]
        route, reference, is_north, is_preferred = (
            each[is_usable] for each in (route, reference, is_north, is_preferred)
        )
        line = np.where(is_north, 0.0, np.append(self.places, 0)[reference] - self.places[station[route]])
        angle, variance = angles.between(station[route], reference, target[route])
        is_direct = is_north & ~np.isnan(angles.in_one_set(station[route], reference, target[route])[0])

        best_last = np.lexsort((np.abs(line), is_preferred, ~np.isnan(angle)))
        orientation = Orientation(*np.full((4, len(station)), np.nan))
        for column, values in zip(
            orientation,
            (np.angle(line) + angle, variance, ~is_direct & ~np.isnan(angle), np.where(is_direct, np.nan, angle)),
            strict=True,
        ):
            column[route[best_last]] = values[best_last]
        return orientation

    def closures(self, routes: Routes, ends: Ends) -> tuple[Misclosures, Legs]:
        """The closures of these routes, and their legs. A route that does not close gets no misclosure."""
        start, end = routes.legs
        route, first_leg, last_leg = routes.route_of_leg, routes.first_leg, routes.last_leg
        is_ring = routes.is_ring
        line = self.sides.lines.along(routes)[0]
        length = np.append(self.sides.length, np.nan)[line]

        # The change of bearing at the start of each leg. A link has none at its first point.
        previous = np.roll(start, 1)
        previous[first_leg] = np.where(is_ring, start[last_leg], self.angles.north)
        angle, angle_variance = self.angles.between(start, previous, end)
        angle[first_leg[~is_ring]] = np.nan
        has_angle = ~np.isnan(angle)
        turn = np.where(has_angle, angle - np.pi, 0.0)
        angle_variance = np.where(has_angle, angle_variance, 0.0)
        missing_angles = routes.leg_counts - ~is_ring - routes.sums(has_angle)
        if (lacks_one := is_ring & (missing_angles == 1)).any():
            # The other angles of a ring say what the missing one is. That leaves a linear closure.
            turn -= np.where(~has_angle & lacks_one[route], routes.sums(turn)[route], 0.0)

        links = np.flatnonzero(~is_ring)
        opening, closing = (Orientation(*np.full((4, len(routes)), np.nan)) for _ in range(2))
        for whole, station, target, preferred in (
            (opening, routes.first, end[first_leg], ends.backsights),
            (closing, routes.last, start[last_leg], ends.foresights),
        ):
            of_links = None if preferred is None else preferred[links]
            orientations = self._orientation(station[links], target[links], ends.is_known, of_links)
            for column, values in zip(whole, orientations, strict=True):
                column[links] = values
        total_turn = routes.sums(turn)
        carried_back = closing.bearing + np.pi - total_turn  # the first leg's bearing, from the far end
        angular = wrap_signed(np.where(is_ring, total_turn, opening.bearing - carried_back))
        angular[missing_angles > 0] = np.nan
        opening_angles = np.nan_to_num(opening.has_angle)
        angle_count = routes.sums(has_angle) + opening_angles + np.nan_to_num(closing.has_angle)

        first_bearing = np.where(np.isnan(opening.bearing), carried_back, opening.bearing)
        is_unoriented = np.isnan(first_bearing)
        rough_bearing = np.angle(self.places[end[first_leg]] - self.places[routes.first])
        turn[first_leg] = np.where(is_unoriented, rough_bearing, first_bearing)
        raw_bearing = routes.running_sums(turn)
        angles_before = np.arange(len(route)) - first_leg[route] + opening_angles[route]
        bearing = raw_bearing - (np.nan_to_num(angular) / np.maximum(angle_count, 1))[route] * angles_before
        steps = np.nan_to_num(length) * np.exp(1j * bearing)
        reached = routes.sums(steps)
        required = self.places[routes.last] - self.places[routes.first]
        # Without an orientation, a link is turned onto its known ends. Only the length of its chord is then checked.
        swing = np.where(is_unoriented & ~is_ring, np.angle(required) - np.angle(reached), 0.0)
        error = reached * np.exp(1j * swing) - required
        closes = np.where(is_ring, missing_angles <= 1, missing_angles == 0)
        closes &= is_ring | (ends.is_known[routes.first] & ends.is_known[routes.last])
        total_length = routes.sums(length)
        error = np.where(closes & ~np.isnan(total_length), error, complex(np.nan, np.nan))
        along_chord = np.where(is_ring, complex(np.nan, np.nan), error * np.exp(-1j * np.angle(required)))

        end_variance = np.nan_to_num(opening.variance) + np.nan_to_num(closing.variance)
        side_variance = np.append(self.sides.variance, np.nan)[line]
        from_angles = _variance_from_angles(routes, steps, angle_variance, opening, closing, ~np.isnan(angular))
        is_triangle = is_ring & (routes.leg_counts == 3)
        # A triangle's misclosure is that of its inner angles, whichever way round it is run.
        has_outer_angles = is_triangle & (routes.sums(np.nan_to_num(angle)) > 3 * np.pi)
        orientations = np.isfinite(opening.bearing).astype(float) + np.isfinite(closing.bearing)
        misclosures = Misclosures.of(
            routes,
            np.where(is_triangle, RouteKind.TRIANGLE, RouteKind.TRAVERSE),
            length=total_length,
            linear=np.abs(error),
            linear_sigma=np.sqrt(routes.sums(side_variance) + from_angles),
            north=error.real,
            east=error.imag,
            along=along_chord.real,
            across=along_chord.imag,
            angular=np.where(has_outer_angles, -angular, angular),
            angular_sigma=np.sqrt(routes.sums(angle_variance) + end_variance),
            angle_count=np.where(np.isnan(angular), np.nan, angle_count),
            orientations=np.where(is_ring | ~closes, np.nan, orientations),
        )
        loose_end = np.where(np.isnan(opening.bearing), 0, routes.leg_counts)
        without_angle = np.flatnonzero(~has_angle & is_ring[route])
        loose_end[route[without_angle]] = without_angle - first_leg[route[without_angle]]
        angle[first_leg[links]] = opening.angle[links]
        return misclosures, Legs(
            angle, length, bearing + swing[route], raw_bearing + swing[route], loose_end, -closing.angle
        )


def _variance_from_angles(
    routes: Routes, steps: Any, variance: Floats, opening: Orientation, closing: Orientation, is_balanced: Mask
) -> Floats:
    """The angles' share of the variance of each linear misclosure.

    An error of an angle swings the rest of the route about its station. So it acts with the distance from there to
    the end or, once the angles have been balanced, to the stations' centre.
    """
    stations = routes.running_sums(steps) - steps
    last = routes.sums(steps)
    centre = (routes.sums(stations) + np.where(routes.is_ring, 0, last)) / (routes.leg_counts + ~routes.is_ring)
    is_oriented_at_the_end = np.isnan(opening.bearing) & ~np.isnan(closing.bearing)
    pivot = np.where(is_balanced, centre, np.where(is_oriented_at_the_end, 0, last))
    arms = stations - pivot[routes.route_of_leg]
    total = routes.sums(variance * (arms.real**2 + arms.imag**2))
    total += np.nan_to_num(opening.variance) * np.abs(pivot) ** 2
    return np.asarray(total + np.nan_to_num(closing.variance) * np.abs(last - pivot) ** 2)
