"""Networks of instruments that are not levelled, and their dense solution. Neither shares code with Setka."""

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg
from scipy.spatial.transform import Rotation

import setka

SIGMAS = {"direction": 5e-6, "zenith": 5e-6, "slope": 1e-5, "dh": 2e-5}


def reading(kind, line, attitude):
    x, y, z = line @ attitude
    readings = {"direction": np.arctan2(y, x), "zenith": np.arctan2(np.hypot(x, y), z), "dh": line[2]}
    return readings.get(kind, np.linalg.norm(line))


@dataclass
class Hall:
    """The stations come first among the points. An attitude turns the instrument's axes into the hall's."""

    truth: np.ndarray
    attitudes: list
    level: set = field(default_factory=set)  # the stations that are levelled
    rows: list = field(default_factory=list)  # kind, station, target, rise of the target over the instrument, value

    @property
    def ids(self):
        return [f"{'S' if i < len(self.attitudes) else 'N'}{i}" for i in range(len(self.truth))]

    def network(self, control=(), sigma=None, role="weighted", start=None):
        network, ids = setka.Network(), self.ids
        for i, name in enumerate(ids):
            if i in control and sigma:
                network.add_points(name, *self.truth[i], sx=sigma, sy=sigma, sz=sigma, role=role)
            elif i in control:
                network.add_points(name, *self.truth[i], fix="xyz")
            else:
                network.add_points(name, *(() if start is None else start[i]))
        for station in range(len(self.attitudes)):
            for kind in ("direction", "zenith", "slope"):
                if not (rows := [row[2:] for row in self.rows if row[:2] == (kind, station)]):
                    continue
                targets, rises, values = zip(*rows, strict=True)
                group = "level" if station in self.level else "tracker"
                add = {"direction": network.add_directions, "zenith": network.add_zenith_angles}
                heights = {} if kind == "direction" else {"target_height": rises}
                add.get(kind, network.add_slope_distances)(
                    ids[station], [ids[i] for i in targets], values, sigma=SIGMAS[kind], group=group, **heights
                )
        for _, start, end, _, value in (row for row in self.rows if row[0] == "dh"):
            network.add_height_differences(ids[start], ids[end], value, sigma=SIGMAS["dh"])
        return network


def random_hall(seed, tilt=None, stations=4, targets=9, sees=7, kinds=SIGMAS, level=(), rise=0.0, noise=1.0, lines=0):
    """`tilt` is the size of the tilts in radians; None turns the instruments any way at all."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(0, 1, (stations + targets, 3)) * [30, 20, 6]
    hall = Hall(truth, [], set(level))
    for station in range(stations):
        lean = (
            Rotation.from_quat(rng.normal(size=4))
            if tilt is None
            else Rotation.from_rotvec([*rng.normal(0, tilt, 2), 0])
        )
        turn = Rotation.from_rotvec([0, 0, rng.uniform(0, 6)])
        hall.attitudes.append(turn if station in level else lean * turn)
        seen = stations + np.sort(rng.permutation(targets)[:sees])
        rises = rng.uniform(0, rise, len(seen))
        for kind in (kind for kind in ("direction", "zenith", "slope") if kind in kinds):
            for target, up in zip(seen, rises, strict=True):
                true = reading(kind, truth[target] - truth[station] + [0, 0, up], hall.attitudes[-1].as_matrix())
                value = true + noise * rng.normal(0, SIGMAS[kind])
                hall.rows.append((kind, station, target, up, value % (2 * np.pi) if kind == "direction" else value))
    for start in range(stations, stations + lines):
        rise = truth[start + 1, 2] - truth[start, 2] + noise * rng.normal(0, SIGMAS["dh"])
        hall.rows.append(("dh", start, start + 1, 0.0, rise))
    return hall


class DenseHall:
    """Gauss-Newton with three small rotations for each set-up, and derivatives by central differences."""

    def __init__(self, hall, control=(), sigma=None, role="weighted", start=None, prior=None):
        self.hall, self.prior = hall, prior
        self.weighted = list(control) if sigma and role == "weighted" else []
        self.sigma, self.xyz = sigma, (hall.truth if start is None else start).copy()
        self.xyz[list(control)] = hall.truth[list(control)]
        self.attitudes, count = list(hall.attitudes), 3 * len(hall.truth)
        unknown = np.ones((len(hall.truth) + len(hall.attitudes), 3), bool)
        unknown[[i for i in control if i not in self.weighted]] = False
        unknown[[len(hall.truth) + i for i in hall.level], :2] = False
        unknown, conditions = unknown.ravel(), None
        for iteration in range(7):
            whole = self.jacobian(self.misclosures)
            design = whole[:, unknown]
            if iteration in (0, 6):  # corrections count from the start values, and sigmas from the solution
                null = scipy.linalg.null_space(design / (np.linalg.norm(design, axis=1, keepdims=True) + 1e-9), 1e-7)
                conditions = null.T * (np.flatnonzero(unknown) < count) * 1e8
            bordered = np.block([[design.T @ design, conditions.T], [conditions, np.zeros((len(conditions),) * 2)]])
            gain = np.zeros((len(unknown), len(design)))
            gain[unknown] = np.linalg.inv(bordered)[: unknown.sum(), : unknown.sum()] @ design.T
            self.xyz, self.attitudes = self.moved(-gain @ self.misclosures(self.xyz, self.attitudes))
        self.defect, self.dof = len(conditions), len(design) - unknown.sum() + len(conditions)
        self.squares = np.sum(self.misclosures(self.xyz, self.attitudes) ** 2)
        self.redundancy, covariance = 1 - np.diag(whole @ gain), gain @ gain.T
        if sigma and role == "consider":
            held = (np.eye(len(unknown)) - gain @ whole)[:, [3 * i + axis for i in control for axis in range(3)]]
            covariance += sigma**2 * held @ held.T
        self.sigmas = np.sqrt(np.diag(covariance)[:count]).reshape(-1, 3)
        by_step = self.jacobian(lambda xyz, attitudes: leans(attitudes).ravel())
        self.leans = leans(self.attitudes)
        self.lean_sigmas = np.sqrt(np.diag(by_step @ covariance @ by_step.T)).reshape(-1, 2)

    def misclosures(self, xyz, attitudes):
        found = [(xyz[i] - self.hall.truth[i]) / self.sigma for i in self.weighted]
        matrices = [attitude.as_matrix() for attitude in attitudes]
        for kind, start, end, rise, value in self.hall.rows:
            attitude = np.eye(3) if kind == "dh" else matrices[start]
            off = reading(kind, xyz[end] - xyz[start] + [0, 0, rise], attitude) - value
            found.append([(np.angle(np.exp(1j * off)) if kind == "direction" else off) / SIGMAS[kind]])
        # The prior is on the vertical as each instrument sees it.
        return np.concatenate([*found, *(matrix[2, :2] / self.prior for matrix in matrices if self.prior)])

    def moved(self, step):
        shifts, turns = np.split(step.reshape(-1, 3), [len(self.xyz)])
        attitudes = [
            Rotation.from_rotvec(turn) * attitude for turn, attitude in zip(turns, self.attitudes, strict=True)
        ]
        return self.xyz + shifts, attitudes

    def jacobian(self, function):
        steps = 1e-5 * np.eye(3 * (len(self.xyz) + len(self.attitudes)))
        return np.transpose([function(*self.moved(step)) - function(*self.moved(-step)) for step in steps]) / 2e-5


def leans(attitudes):
    """Of the higher end of each standing axis, towards x and y."""
    axes = np.array([attitude.apply([0, 0, 1]) for attitude in attitudes])
    axes *= np.sign(axes[:, 2:])
    flat = np.hypot(axes[:, 0], axes[:, 1])
    return axes[:, :2] * (np.arctan2(flat, axes[:, 2]) / np.maximum(flat, 1e-300))[:, None]
