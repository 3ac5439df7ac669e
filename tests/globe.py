"""Random networks on the ellipsoid, with a dense adjustment in X, Y and Z. Shares no code with Setka."""

import math
from dataclasses import dataclass, field

import numpy as np
from pyproj import Geod, Transformer

import setka

SECOND = math.pi / 648_000
GEOD = Geod(ellps="GRS80")
_CART = Transformer.from_pipeline("+proj=cart +ellps=GRS80")
ANGULAR = ("direction", "angle", "azimuth", "astronomic_azimuth", "zenith")
PLACES = {"Chile": (-33.0, -71.0), "north pole": (90.0, 0.0), "Fiji": (-17.0, 180.0), "equator": (0.0, 10.0)}


def geocentric(latitude, longitude, height):
    return np.array(_CART.transform(longitude, latitude, height))


def geodetic(mark):
    longitude, latitude, height = _CART.transform(*mark, direction="INVERSE")
    return latitude, longitude, height


def frame(mark):
    lat, lon = np.radians(geodetic(mark)[:2])
    up, east = (
        np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]),
        np.array([-np.sin(lon), np.cos(lon), 0]),
    )
    return np.array([np.cross(up, east), east, up])


@dataclass
class Row:
    kind: str
    points: tuple
    covariance: np.ndarray
    heights: tuple = (0.0, 0.0)
    value: np.ndarray = None


@dataclass
class Globe:
    truth: np.ndarray
    geoid: np.ndarray  # height, xi, eta
    rows: list = field(default_factory=list)
    refraction: float = 0.13

    @property
    def ids(self):
        return [f"P{i}" for i in range(len(self.truth))]

    def computed(self, row, marks, frames, zeros):
        a, b, (_, xi, eta) = row.points[0], row.points[-1], self.geoid[row.points[0]]
        if row.kind == "baseline":
            return marks[b] - marks[a]
        n, e, u = frames[a] @ (marks[b] + row.heights[1] * frames[b][2] - marks[a] - row.heights[0] * frames[a][2])
        alpha, zenith = math.atan2(e, n), math.atan2(math.hypot(n, e), u)
        levelled = alpha + (xi * math.sin(alpha) - eta * math.cos(alpha)) / math.tan(zenith)
        if row.kind == "angle":
            return levelled - self.computed(Row("direction", row.points[:2], None), marks, frames, 0 * zeros)
        if row.kind in ("dh", "arc"):
            first, second = geodetic(marks[a]), geodetic(marks[b])
            rise = second[2] - self.geoid[b, 0] - first[2] + self.geoid[a, 0]
            return rise if row.kind == "dh" else GEOD.inv(first[1], first[0], second[1], second[0])[2]
        bend = self.refraction * np.linalg.norm(np.cross(frames[a][2], frames[b][2])) / 2
        return {
            "slope": math.hypot(n, e, u),
            "zenith": zenith - xi * math.cos(alpha) - eta * math.sin(alpha) - bend,
            "direction": levelled - zeros[a],
            "azimuth": alpha,
            "astronomic_azimuth": levelled + eta * frames[a][2, 2] / frames[a][0, 2],
        }[row.kind]

    def measure(self, rng):
        frames, self.zeros = list(map(frame, self.truth)), rng.uniform(0, 6, len(self.truth))
        for row in self.rows:
            noise = np.linalg.cholesky(row.covariance) @ rng.standard_normal(len(row.covariance))
            row.value = self.computed(row, self.truth, frames, self.zeros) + noise
            row.value = row.value % math.tau if row.kind in ANGULAR else row.value
        return self

    def network(self, control=(), placed=None, start_error=0.05, **holding):
        """`control` points are true, and get `holding`. Others that are `placed` have approximate positions."""
        net, ids, rng = setka.Network(), self.ids, np.random.default_rng(1)
        for i, mark in enumerate(self.truth):
            lat, lon, height = geodetic(mark + rng.normal(0, start_error, 3) * (i not in control))
            place = {"latitude": math.radians(lat), "longitude": math.radians(lon), "z": height - self.geoid[i, 0]}
            place = place if placed is None or i in placed or i in control else {}
            geoid = dict(zip(("geoid_height", "xi", "eta"), self.geoid[i], strict=True))
            net.add_points(ids[i], **place, **geoid, **(holding if i in control else {}))
        if own := [row for row in self.rows if row.kind == "direction"]:
            starts, ends = ([ids[row.points[side]] for row in own] for side in (0, 1))
            net.add_directions(
                starts, ends, [row.value[0] for row in own], sigma=[row.covariance[0, 0] ** 0.5 for row in own]
            )
        for row in (row for row in self.rows if row.kind != "direction"):
            given = *(ids[point] for point in row.points), *row.value
            details = {"covariance": row.covariance}
            if row.kind in ("slope", "zenith"):
                details |= {"instrument_height": row.heights[0], "target_height": row.heights[1]}
            names = {
                "baseline": "ecef_vectors",
                "dh": "height_differences",
                "slope": "slope_distances",
                "zenith": "zenith_angles",
            }
            if row.kind in ("arc", "astronomic_azimuth"):
                net.add_geodetic(row.kind, *given, **details)
            else:
                getattr(net, f"add_{names.get(row.kind, row.kind + 's')}")(*given, **details)
        return net

    def dense(self, held, control_sigma=None, consider=False):
        """Marks, their covariances north, east and up, and vᵀPv. `held` is (points, 3) along those axes."""
        marks, zeros, cells = self.truth.copy(), self.zeros.copy(), np.flatnonzero(held)
        axes = list(map(frame, marks))

        def white(step):
            at = marks + np.einsum("pij,pi->pj", axes, step[: marks.size].reshape(-1, 3))
            frames, found = list(map(frame, at)), []
            for row in self.rows:
                off = self.computed(row, at, frames, zeros + step[marks.size :]) - row.value
                off = (off + math.pi) % math.tau - math.pi if row.kind in ANGULAR else off
                found.append(np.linalg.solve(np.linalg.cholesky(row.covariance), off))
            return np.concatenate(found)

        units = np.append(np.full(marks.size, 0.05), np.full(len(zeros), 1e-5))
        design = np.transpose([(white(step) - white(-step)) / (2 * step.max()) for step in np.diag(units)])
        weighted, off = control_sigma and not consider, white(0 * units)
        if weighted:
            design, off = np.vstack([design, np.eye(len(units))[cells] / control_sigma]), np.append(off, 0 * cells)
        unknown = design.any(axis=0) & (bool(weighted) | ~np.isin(range(len(units)), cells))
        gain = np.zeros(design.T.shape)
        gain[unknown] = np.linalg.pinv(design[:, unknown] * units[unknown]) * units[unknown, None]
        step, covariance = -gain @ off, gain @ gain.T
        if consider:
            spread = (np.eye(len(units)) - gain @ design)[:, cells] * control_sigma
            covariance += spread @ spread.T
        blocks = np.array([covariance[i : i + 3, i : i + 3] for i in range(0, marks.size, 3)])
        return (
            marks + np.einsum("pij,pi->pj", axes, step[: marks.size].reshape(-1, 3)),
            blocks,
            np.sum((off + design @ step) ** 2),
        )


def random_globe(seed, kinds, place="Chile", extent=3000.0, count=7, deflection=8 * SECOND):
    rng, (latitude, longitude) = np.random.default_rng(seed), PLACES.get(place, place)
    azimuths, reaches = (
        np.arange(count) * 360 / count + rng.uniform(0, 25, count),
        rng.uniform(0.4, 1, count) * extent / 2,
    )
    lon, lat, _ = GEOD.fwd([longitude] * count, [latitude] * count, azimuths, reaches)
    truth = geocentric(np.array(lat), np.array(lon), rng.uniform(100, 100 + min(extent / 10, 900), count)).T
    globe = Globe(truth, np.column_stack([rng.normal(20, 0.1, count), rng.normal(0, deflection, (count, 2))]))
    pairs = [(i, (i + step) % count) for i in range(count) for step in (1, 2)]
    for kind in kinds:
        for i, j in pairs + [pair[::-1] for pair in pairs] * (kind == "direction"):
            root = (
                rng.normal(0, 2e-3, (3, 6))
                if kind == "baseline"
                else np.array([[2 * SECOND if kind in ANGULAR else 3e-3]])
            )
            heights = tuple(rng.uniform(1, 2, 2)) if kind in ("slope", "zenith") else (0.0, 0.0)
            globe.rows.append(Row(kind, (i, (i - 1) % count, j) if kind == "angle" else (i, j), root @ root.T, heights))
    return globe.measure(rng)
