"""A slow, dense adjustment that shares no code with Setka, and random networks to try it on."""

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

import setka

ANGULAR = {"direction", "angle", "azimuth", "zenith"}


@dataclass
class Row:
    kind: str
    points: tuple
    sigma: float
    value: float = math.nan
    role: str = "measured"
    heights: tuple = (0.0, 0.0)
    set: int = -1
    group: str = ""
    uses: dict = field(default_factory=dict)  # the place among `zeros` of each extra unknown, by name


def model_value(row, xyz, zeros):
    own = {name: zeros[place] for name, place in row.uses.items()}
    if row.kind == "prior":
        return sum(own.values())
    value = true_value(row, xyz, zeros)
    if "rotation" in own:
        turned = complex(*(xyz[row.points[1]] - xyz[row.points[0]])[:2]) * np.exp(1j * own["rotation"])
        value = turned.real if row.kind == "dx" else turned.imag
    return value * (1 + own.get("scale", 0)) + own.get("constant", 0) + own.get("index", 0) + own.get("azimuth", 0)


def true_value(row, xyz, zeros):
    a = xyz[row.points[0]]
    if row.kind in ("x", "y", "z"):
        return a["xyz".index(row.kind)]
    dx, dy, dz = xyz[row.points[-1]] - a
    rise = dz + row.heights[1] - row.heights[0]
    if row.kind == "angle":
        back = xyz[row.points[1]] - a
        return math.atan2(dy, dx) - math.atan2(back[1], back[0])
    return {
        "distance": math.hypot(dx, dy),
        "azimuth": math.atan2(dy, dx),
        "direction": math.atan2(dy, dx) - zeros[row.set],
        "slope": math.hypot(dx, dy, rise),
        "zenith": math.acos(rise / math.hypot(dx, dy, rise)),
        "dh": dz,
        "dx": dx,
        "dy": dy,
        "dz": dz,
    }[row.kind]


def difference(kind, a, b):
    return math.remainder(a - b, math.tau) if kind in ANGULAR else a - b


@dataclass
class Survey:
    truth: np.ndarray
    axes: str
    rows: list = field(default_factory=list)
    fixed: tuple = ()
    zeros: np.ndarray = None
    start: np.ndarray = None
    correlation: np.ndarray = None

    @property
    def ids(self):
        return [f"P{i}" for i in range(len(self.truth))]

    @property
    def covariance(self):
        sigma = np.array([row.sigma for row in self.rows])
        return np.outer(sigma, sigma) * (np.eye(len(sigma)) if self.correlation is None else self.correlation)

    def measure(self, rng):
        noise = np.linalg.cholesky(self.covariance) @ rng.standard_normal(len(self.rows))
        for row, error in zip(self.rows, noise, strict=True):
            row.value = model_value(row, self.truth, self.zeros) + error * (row.role != "fixed")
        return self

    def network(self, with_start=True):
        """Row i of the survey is row i of the network; control coordinates must come first."""
        net, ids = setka.Network(), self.ids
        for i, name in enumerate(ids):
            own = {row.kind: row for row in self.rows if row.points == (i,)}
            known = with_start or i in self.fixed
            given = {k: self.start[i, "xyz".index(k)] for k in self.axes if known}
            given |= {k: row.value for k, row in own.items()} | {f"s{k}": row.sigma for k, row in own.items()}
            role = next(iter(own.values())).role if own else "weighted"
            net.add_points(name, fix=self.axes if i in self.fixed else "", role=role, **given)
        for (kind, _), run in itertools.groupby(
            self.rows, lambda r: (r.kind.replace("dy", "dx").replace("dz", "dx"), (r.role, r.group))
        ):
            run = list(run)
            if kind in ("x", "y", "z", "prior"):
                continue
            ends = [[ids[p] for p in column] for column in zip(*(row.points for row in run), strict=True)]
            values, details = ([row.value for row in run], {"sigma": [row.sigma for row in run], "role": run[0].role})
            details["group"] = run[0].group or None
            if kind == "dx":
                details["sigma"] = np.reshape(details["sigma"], (-1, 3))
                net.add_vectors(ends[0][::3], ends[1][::3], *np.reshape(values, (-1, 3)).T, **details)
                continue
            if kind == "direction":
                details["set"] = [row.set for row in run]
            if kind in ("slope", "zenith"):
                details["instrument_height"], details["target_height"] = np.array([row.heights for row in run]).T
            names = {"dh": "height_differences", "slope": "slope_distances", "zenith": "zenith_angles"}
            getattr(net, f"add_{names.get(kind, kind + 's')}")(*ends, values, **details)
        if self.correlation is not None:
            count = sum(row.kind != "prior" for row in self.rows)
            net.set_covariance(np.arange(count), self.covariance[:count, :count])
        return net


def random_survey(seed, kinds, count=8, control="fixed", correlated=False, exact=(), exact_role="fixed"):
    """`control` is the role of the first three points, or None; `exact` lists kinds of initial data."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(0, 1, (count, 3)) * [1000, 1000, 300]
    spatial = {"slope", "zenith", "vector"} & set(kinds)
    axes = "xyz" if spatial else "z" if set(kinds) == {"dh"} else "xyz" if "dh" in kinds else "xy"
    survey = Survey(truth, axes, fixed=(0, 1, 2) if control == "fixed" else (), zeros=rng.uniform(0, 7, count + 1))
    if control in ("weighted", "consider"):
        survey.rows += [Row(axis, (i,), rng.uniform(0.004, 0.01), role=control) for i in range(3) for axis in axes]
    pairs = [(i, (i + step) % count) for i in range(count) for step in (1, 2, 3)]
    for kind in kinds:
        for i, j in pairs + ([(j, i) for i, j in pairs] if kind == "direction" else []):
            sigma = rng.uniform(1, 3) * (5e-6 if kind in ANGULAR else 2e-3)
            if kind == "vector":
                survey.rows += [Row(name, (i, j), sigma) for name in ("dx", "dy", "dz")]
            else:
                points = (i, (i - 1) % count, j) if kind == "angle" else (i, j)
                heights = tuple(rng.uniform(1, 2, 2)) if kind in ("slope", "zenith") else (0.0, 0.0)
                survey.rows.append(Row(kind, points, sigma, heights=heights, set=i if kind == "direction" else -1))
    survey.rows += [Row(k, (3, 4 + n), 8e-6 if k in ANGULAR else 5e-3, role=exact_role) for n, k in enumerate(exact)]
    if correlated:
        survey.correlation = np.eye(len(survey.rows))
        for roles in (("measured", "weighted"), ("consider",)):
            members = rng.permutation(np.flatnonzero([row.role in roles for row in survey.rows]))
            for group in (members[:6], members[6:9], members[9:12]):
                if len(group) > 1:
                    survey.correlation[np.ix_(group, group)] = np.corrcoef(rng.normal(size=(len(group), 12)))
    survey.start = truth + rng.normal(0, 0.05, truth.shape)
    survey.start[list(survey.fixed)] = truth[list(survey.fixed)]
    return survey.measure(rng)


class Dense:
    """Gauss-Newton on the bordered normal equations, with derivatives by central differences."""

    def __init__(self, survey, datum=None):
        self.survey, rows = survey, survey.rows
        self.cells = [
            (i, "xyz".index(k)) for i in range(len(survey.truth)) if i not in survey.fixed for k in survey.axes
        ]
        self.sets = sorted({place for row in rows for place in (row.set, *row.uses.values())} - {-1})
        self.xyz, self.zeros = survey.start.copy(), survey.zeros.copy()
        held = np.array([row.role in ("fixed", "consider") for row in rows])
        considered = np.array([row.role == "consider" for row in rows])
        self.moving = ~held
        self.weight = np.zeros((len(rows),) * 2)
        self.weight[np.ix_(~held, ~held)] = np.linalg.inv(survey.covariance[np.ix_(~held, ~held)])
        # Plumb instrument heights alone are no datum for a tilt. Derivatives then run between the marks.
        marks = [replace(row, heights=(0.0, 0.0)) for row in rows]
        tilts = marks != rows and self.null_space(marks).shape[1] > self.null_space(rows).shape[1]
        conditions = None
        for _ in range(5):
            design = self.jacobian(marks if tilts else rows)
            if conditions is None:
                null = self.null_space(marks if tilts else rows)
                chosen = [datum is None or i in datum for i, _ in self.cells] + [False] * len(self.sets)
                conditions = null.T * chosen
            off = np.array([difference(r.kind, r.value, model_value(r, self.xyz, self.zeros)) for r in rows])
            border = np.vstack([design[held], conditions])
            bordered = np.block([[design.T @ self.weight @ design, border.T], [border, np.zeros((len(border),) * 2)]])
            size = design.shape[1]
            inverse = np.linalg.inv(bordered)[:size]
            self.gain = inverse[:, :size] @ design.T @ self.weight
            self.gain[:, held] = inverse[:, size : size + held.sum()]
            self.move(self.gain @ off)
        self.design, self.defect = design, len(conditions)
        self.dof = len(rows) - size + self.defect
        self.residual = design @ self.gain @ off - off
        self.sum_of_squares = self.residual @ self.weight @ self.residual
        self.errors = survey.covariance * np.outer(~held | considered, ~held | considered)
        self.covariance = self.gain @ self.errors @ self.gain.T
        self.control_share = self.gain @ (self.errors * np.outer(considered, considered)) @ self.gain.T
        self.reaction = np.eye(len(rows)) - design @ self.gain
        tests = self.weight @ self.reaction
        self.test_sigma = np.sqrt(np.abs(np.diag(tests @ self.errors @ tests.T)))

    @property
    def units(self):
        return np.array([1.0] * len(self.cells) + [1e-3] * len(self.sets))

    def null_space(self, rows):
        design = self.jacobian(rows)
        return scipy.linalg.null_space(design / (np.linalg.norm(design, axis=1)[:, None] + 1e-99) * self.units, 1e-8)

    def move(self, step):
        self.xyz[tuple(np.transpose(self.cells))] += step[: len(self.cells)]
        self.zeros[self.sets] += step[len(self.cells) :]

    def jacobian(self, rows):
        columns = []
        for step in np.diag(self.units * 1e-3):
            self.move(step)
            ahead = [model_value(row, self.xyz, self.zeros) for row in rows]
            self.move(-2 * step)
            behind = [model_value(row, self.xyz, self.zeros) for row in rows]
            self.move(step)
            columns.append(
                [difference(r.kind, a, b) / (2 * step.max()) for r, a, b in zip(rows, ahead, behind, strict=True)]
            )
        return np.transpose(columns)

    def functions(self):
        return [setka.Coordinate(f"P{i}", "xyz"[axis]) for i, axis in self.cells]
