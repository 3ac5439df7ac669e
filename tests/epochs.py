"""Epochs with a known movement, and their dense joint adjustment. Shares no code with Setka."""

import copy
import math

import numpy as np

from tests.reference import Row, Survey, difference, model_value

SECOND = math.pi / 648_000


def remeasured(survey, seed, moves=None, without=(), kinds=None, scale=0.0):
    """`moves` by point; `without` are points that this epoch lacks, and `kinds` the only rows that it has."""
    later = copy.deepcopy(survey)
    later.rows = [r for r in later.rows if not set(r.points) & set(without) and (kinds is None or r.kind in kinds)]
    for point, move in (moves or {}).items():
        later.truth[point] += move
    later.measure(np.random.default_rng(seed))
    for row in later.rows:
        row.value *= 1 + scale * (row.kind in ("distance", "slope", "dx", "dy", "dz"))
    return later


def square_of_twelve(rng, sighted):
    """Twelve points in a square of 400 m, each with directions of 1″ and distances of 0.5 mm to its nearest."""
    truth = np.column_stack([rng.uniform(0, 400, (12, 2)), np.zeros(12)])
    nearest = np.argsort(np.linalg.norm(truth[:, None] - truth, axis=2), axis=1)[:, 1 : sighted + 1]
    lines = [(i, int(j)) for i in range(12) for j in nearest[i]]
    rows = [Row("direction", line, SECOND, set=line[0]) for line in lines]
    rows += [Row("distance", line, 0.0005) for line in lines]
    return Survey(truth, "xy", rows, zeros=rng.uniform(0, 6, 12), start=truth.copy()).measure(rng)


class DenseJoint:
    """One network in which the `stable` points have one position, and all others one in each epoch.

    With `years`, the point `steady` has a position and a velocity instead.
    """

    def __init__(self, surveys, stable, free_scale=False, steady=None, years=None):
        self.axes, self.columns = ["xyz".index(axis) for axis in surveys[0].axes], {}
        self._stable, self._steady, self._years = set(stable), steady, years
        rows = [(e, row) for e, survey in enumerate(surveys) for row in survey.rows]
        terms = {(e, p, a): self.terms(e, p, a) for e, row in rows for p in row.points for a in self.axes}
        zeros = {(e, row.set): self._column("set", e, row.set) for e, row in rows if row.set >= 0}
        scales = {e: self._column("scale", e) for e in range(1, len(surveys))} if free_scale else {}
        steps = np.array([1e-6 if key[0] in ("set", "scale") else 0.01 for key in self.columns])

        def white(values):
            xyz = np.tile(surveys[0].truth, (len(surveys), 1, 1))
            turned = np.array([survey.zeros for survey in surveys])
            for cell, own in terms.items():
                xyz[cell] += sum(values[column] * factor for column, factor in own.items())
            for cell, column in zeros.items():
                turned[cell] += values[column]
            found = []
            for e, row in rows:
                value = model_value(row, xyz[e], turned[e])
                if e in scales and row.kind in ("distance", "slope", "dx", "dy", "dz"):
                    value *= 1 + values[scales[e]]
                found.append(difference(row.kind, value, row.value) / row.sigma)
            return np.array(found)

        self.values = np.zeros(len(steps))
        design = np.transpose([(white(step) - white(-step)) / 2 for step in np.diag(steps)])
        sizes = np.linalg.norm(design, axis=0)
        gain = np.linalg.pinv(design / sizes, rcond=1e-7) * (steps / sizes)[:, None]
        for _ in range(3):
            self.values -= gain @ white(self.values)
        self.cofactors, self.sum_of_squares = gain @ gain.T, np.sum(white(self.values) ** 2)
        self.dof = len(rows) - round(np.trace(design / steps @ gain))

    def _column(self, *key):
        return self.columns.setdefault(key, len(self.columns))

    def terms(self, epoch, point, axis):
        if point == self._steady:
            return {self._column("at", 0, point, axis): 1.0, self._column("velocity", axis): self._years[epoch]}
        return {self._column("at", 0 if point in self._stable else epoch, point, axis): 1.0}

    def _functions(self, rows):
        matrix = np.zeros((len(rows), len(self.values)))
        for row, parts in zip(matrix, rows, strict=True):
            for sign, key in parts:
                row[self.columns[key]] += sign
        return matrix @ self.values, matrix @ self.cofactors @ matrix.T

    def displacement(self, point, first=0, last=1):
        return self._functions([[(1, ("at", last, point, a)), (-1, ("at", first, point, a))] for a in self.axes])

    def velocity(self):
        return self._functions([[(1, ("velocity", a))] for a in self.axes])

    def scale(self, epoch):
        return self._functions([[(1, ("scale", epoch))]])
