"""The closures of observations that simply add up: levelled height differences, and GNSS vectors.

Each observation enters as its misfit, which is its value less what the rough coordinates give. Around a ring those
coordinates cancel, and along a link only those of its two known ends remain.
"""

import numpy as np

from setka.network.kinds import Kind
from setka.network.triples import runs_of
from setka.quality.closures.misclosures import Misclosures, RouteKind
from setka.quality.closures.routes import Lines, Routes
from setka.quality.closures.search import Graph
from setka.quality.closures.survey import Survey
from setka.support.arrays import Floats, Indices, Mask


class Differences:
    """The height differences of a survey, or its vectors of one kind. `first_kind` is DH, DX or ECEF_DX."""

    def __init__(self, survey: Survey, first_kind: Kind) -> None:
        observations = survey.tables.observations
        self._survey = survey
        self._first_kind = first_kind
        usable = survey.rows_of(first_kind)
        if first_kind == Kind.DH or not len(usable):
            rows = usable[:, None]
            self.is_known: Mask = survey.is_known[:, 2]
        else:
            rows = runs_of(observations, first_kind)
            rows = rows[np.isin(rows[:, 0], usable)]
            self.is_known = np.asarray(survey.is_known.all(axis=1))
        self._rows = first = rows[:, 0]
        self.lines = Lines(observations.start[first], observations.end[first])
        computed = survey.computed(rows.ravel()).reshape(rows.shape)
        observed = computed if survey.planned else observations.value[rows]
        self._misfits = (observed - computed) * self.lines.signs[:, None]
        self._variances = (1 / survey.weights(rows.ravel())).reshape(rows.shape).sum(axis=1)
        self._lengths = self._levelled_lengths(first) if first_kind == Kind.DH else np.linalg.norm(observed, axis=1)
        self._setups = observations.setup_count[first].astype(float)

    def _levelled_lengths(self, rows: Indices) -> Floats:
        """The levelled lengths. Only a design may take them from the coordinates, as its sigmas do."""
        survey = self._survey
        observations = survey.tables.observations
        start, end, lengths = observations.start[rows], observations.end[rows], observations.length[rows]
        if not survey.planned:
            return lengths
        direct = np.hypot(*(survey.xyz[end] - survey.xyz[start])[:, :2].T)
        return np.where(np.isnan(lengths) & survey.is_placed[start] & survey.is_placed[end], direct, lengths)

    def _means(self, values: Floats, weights: Floats | None = None) -> Floats:
        """The weighted mean of each line's runs, and NaN after them for the line -1."""
        if len(self.lines) == len(values):
            return np.append(values[self.lines.first_input], np.nan)
        weights = np.ones(len(values)) if weights is None else weights
        return np.append(self.lines.sums(values * weights) / self.lines.sums(weights), np.nan)

    def found(self) -> list[Misclosures]:
        """The lines between known points, the rings, and the runs that repeat an earlier one."""
        lines = self.lines
        if not len(lines):
            return []
        lengths = self._means(self._lengths)[:-1]
        weights = np.maximum(lengths, 1e-3) if np.isfinite(lengths).all() else np.ones(len(lines))
        graph = Graph(len(self.is_known), lines.first, lines.second, weights).without_dead_ends(self.is_known)[0]
        routes = lines.as_measured(Routes.joined([graph.links(self.is_known), graph.rings()]))
        return [self.closures(routes), self._repeats()]

    def closures(self, routes: Routes) -> Misclosures:
        """The closures of these routes, with the mean of each line's runs. An open route gets no misclosure."""
        line, sign = self.lines.along(routes)
        weights = self._survey.shares(self._rows) / self._variances
        errors = np.column_stack([routes.sums(self._means(column, weights)[line] * sign) for column in self._misfits.T])
        errors[~routes.is_ring & ~(self.is_known[routes.first] & self.is_known[routes.last])] = np.nan
        variances = np.append(1 / self.lines.sums(1 / self._variances), np.nan)
        lengths, setups = (
            np.full(len(routes), np.nan) if np.isnan(values).all() else routes.sums(self._means(values)[line])
            for values in (self._lengths, self._setups)
        )
        return self._as_misclosures(routes, errors, routes.sums(variances[line]), lengths, setups)

    def sections(self, routes: Routes) -> tuple[Floats, Floats, Floats]:
        """The mean misfit, the length and the set-ups of each leg of these levelled routes."""
        line, sign = self.lines.along(routes)
        misfits = self._means(self._misfits[:, 0], self._survey.shares(self._rows) / self._variances)
        lengths, setups = (self._means(values) for values in (self._lengths, self._setups))
        return misfits[line] * sign, lengths[line], setups[line]

    def _repeats(self) -> Misclosures:
        """Each later run of a line against its first run. The length is that of one way."""
        line = self.lines.of_input
        first_run = self.lines.first_input
        later = np.flatnonzero(first_run[line] != np.arange(len(line)))
        first = first_run[line[later]]
        observations = self._survey.tables.observations
        start = observations.start[self._rows[first]]
        routes = Routes.of_rows(np.column_stack([start, observations.end[self._rows[first]], start]))
        errors = (self._misfits[first] - self._misfits[later]) * self.lines.signs[first, None]
        lengths, setups = ((values[first] + values[later]) / 2 for values in (self._lengths, self._setups))
        return self._as_misclosures(routes, errors, self._variances[first] + self._variances[later], lengths, setups)

    def _as_misclosures(
        self, routes: Routes, errors: Floats, variances: Floats, lengths: Floats, setups: Floats
    ) -> Misclosures:
        common = {"length": lengths, "linear_sigma": np.sqrt(variances)}
        if self._first_kind == Kind.DH:
            return Misclosures.of(routes, RouteKind.LEVELLING, linear=errors[:, 0], setup_count=setups, **common)
        if self._first_kind == Kind.ECEF_DX and len(routes):
            axes = self._survey.geometry.local_axes(self._survey.xyz)[routes.first]
            errors = np.einsum("nij,nj->ni", axes, errors)
        north, east, up = errors.T
        linear = np.linalg.norm(errors, axis=1)
        return Misclosures.of(routes, RouteKind.GNSS, linear=linear, north=north, east=east, up=up, **common)
