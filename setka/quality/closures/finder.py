"""Find all the closures of a survey. The routes that the user and the files name come first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from setka.network.kinds import Kind
from setka.network.routes import Route
from setka.quality.closures.culprits import Culprit, likely_culprits
from setka.quality.closures.differences import Differences
from setka.quality.closures.misclosures import Misclosures, RouteKind
from setka.quality.closures.routes import Routes
from setka.quality.closures.survey import Survey
from setka.quality.closures.traverses import Ends, Legs, Traverses
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError


class ClosureFinder:
    """The closures of one survey."""

    def __init__(self, survey: Survey, named: Sequence[Route] = ()) -> None:
        self.survey = survey
        self.named = (*named, *survey.tables.routes)
        has_angles = len(survey.rows_of(Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH, Kind.ASTRONOMIC_AZIMUTH))
        self.traverses = Traverses(survey) if has_angles else None
        kinds = [kind for kind in (Kind.DH, Kind.DX, Kind.ECEF_DX) if kind in survey.tables.observations.kind]
        self.differences = {kind: Differences(survey, kind) for kind in kinds if len(survey.rows_of(kind))}
        self._ends: dict[int, Ends] = {}  # of the named traverses

    @cached_property
    def misclosures(self) -> Misclosures:
        named = Misclosures.joined([part for number in range(len(self.named)) for part in self._of_named(number)])
        finders: list[Traverses | Differences] = [
            *([self.traverses] if self.traverses else []),
            *self.differences.values(),
        ]
        misclosures = Misclosures.joined([part for finder in finders for part in finder.found()])
        if len(named):
            misclosures = misclosures.take(
                np.flatnonzero(~np.isin(self._signatures(misclosures), self._signatures(named)))
            )
        return Misclosures.joined([named, misclosures])

    def _signatures(self, misclosures: Misclosures) -> Indices:
        """A number that is equal for routes of one kind along the same lines, wherever they start."""
        codes = np.random.default_rng(0).integers(0, 2**20, len(self.survey.xyz))
        start, end = misclosures.routes.legs
        return np.asarray(4 * misclosures.routes.sums(codes[start] * codes[end]) + misclosures.kind)

    def _of_named(self, number: int) -> list[Misclosures]:
        """The closures of a named route, for each kind of observation that runs all along it."""
        route = self.named[number]
        points = self.survey.tables.points
        if route.source and (len(route.points) < 2 or not all(name in points.index for name in route.points)):
            return []
        stops = points.locate(route.points).tolist()
        routes = Routes.of([stops])
        parts = [
            each.closures(routes) for each in self.differences.values() if (each.lines.along(routes)[0] >= 0).all()
        ]
        if self.traverses:
            sights = [points.index.get(name, -1) for name in (route.backsight, route.foresight)]
            traverse = self._named_traverse(self.traverses, number, stops, *sights)
            has_sides = not np.isnan(traverse.length[0])
            if has_sides or not np.isnan(traverse.angular[0]) or (route.source and not parts):
                parts.insert(0, traverse)
        if not parts and not route.source:
            raise InputError(
                f"--route {','.join(route.points)}: no distances, levelling or vectors join each of its points to "
                "the next"
            )
        return [replace(part, named=np.array([float(number)])) for part in parts]

    def _named_traverse(
        self, traverses: Traverses, number: int, stops: list[int], backsight: int, foresight: int
    ) -> Misclosures:
        """A named traverse may begin and end with the known points that orient it, and may close on junctions."""
        is_known = traverses.is_known
        if stops[0] != stops[-1]:
            if len(stops) > 2 and is_known[stops[:2]].all():
                backsight, *stops = stops
            if len(stops) > 2 and is_known[stops[-2:]].all():
                *stops, foresight = stops
        if self.survey.is_adjusted:
            is_known = traverses.is_checked & self.survey.is_placed | is_known
        self._ends[number] = Ends(is_known, np.array([backsight]), np.array([foresight]))
        return traverses.closures(Routes.of([stops]), self._ends[number])[0]

    def closes_on_adjusted_points(self, row: int) -> bool:
        """Whether a named traverse ends on a point that is no control."""
        closure = self.misclosures
        if self.traverses is None or closure.kind[row] != RouteKind.TRAVERSE or np.isnan(closure.orientations[row]):
            return False
        return not self.traverses.is_known[closure.routes[row][[0, -1]]].all()

    def legs(self, row: int) -> Legs:
        """The computation of the traverse or triangle in this row of the misclosures."""
        assert self.traverses
        named = self.misclosures.named[row]
        ends = Ends(self.traverses.is_known) if np.isnan(named) else self._ends[int(named)]
        return self.traverses.closures(self.misclosures.routes.take(np.array([row])), ends)[1]

    def stations(self, row: int) -> Floats:
        """The angle at each stop of a traverse, and the bearing and the length of the side that follows (3, stops)."""
        legs = self.legs(row)
        last = [[legs.closing_angle[0]], [np.nan], [np.nan]]
        return np.hstack([[legs.angle, legs.bearing, legs.length], last])

    def culprits(self, row: int) -> list[Culprit]:
        """The mistakes that would explain the misclosure of the traverse in this row."""
        closure = self.misclosures.take(np.array([row]))
        if self.traverses is None or closure.kind[0] > RouteKind.TRIANGLE or self.survey.planned:
            return []
        first, last = self.traverses.places[closure.routes[0][[0, -1]]]
        return likely_culprits(closure, self.legs(row), last - first)
