"""Random total-station jobs with a known truth, written as a crew would keep them. Shares no code with Setka."""

import math
from dataclasses import dataclass, replace

import numpy as np

SECOND = math.pi / 648_000
STATION = "--distance-sigma 1 --angle-sigma 1"


@dataclass(frozen=True)
class Sight:
    station: str
    target: str
    set: int
    direction: float
    slope: float
    zenith: float
    hi: float
    ht: float

    def in_face_two(self, collimation=0.0, index=0.0, turned=False):
        """The same pointing in the other face, from a reading in face one that holds these errors."""
        direction = self.direction - 2 * collimation + math.pi * (not turned)
        return replace(self, direction=direction % math.tau, zenith=math.tau - self.zenith + 2 * index)


@dataclass
class Job:
    truth: dict
    control: list
    sights: list

    def points(self):
        return "id,x,y,z,fix\n" + "".join("{},{},{},{},xyz\n".format(n, *self.truth[n]) for n in self.control)

    def field_book(self, hi=lambda number, sight: sight.hi):
        lines = [
            f"{s.station},{s.target},{s.set},{s.direction},{s.slope},{s.zenith},{hi(number, s)},{s.ht}\n"
            for number, s in enumerate(self.sights)
        ]
        return "station,target,set,direction (rad),slope,zenith (rad),hi,ht\n" + "".join(lines)

    def typed(self):
        lines = [
            f"{kind},{s.station},{s.target},{s.set},{getattr(s, kind)},{s.hi},{s.ht}\n"
            for s in self.sights
            for kind in ("direction", "slope", "zenith")
        ]
        return "type,from,to,set,value (rad),hi,ht\n" + "".join(lines)

    def worst_error(self, result):
        return np.max([np.abs(result.points.xyz[list(result.points).index(n)] - p) for n, p in self.truth.items()])


def random_job(seed, stations=3, targets=4, collimation=0.0, index=0.0):
    """Error-free sights in face one. Each station sees the two control points, then its own new points."""
    rng = np.random.default_rng(seed)
    names = ["K1", "K2", *(f"S{i}" for i in range(stations))]
    names += [f"T{i}.{j}" for i in range(stations) for j in range(targets)]
    truth = {name: rng.uniform(0, 1, 3) * [400, 400, 30] for name in names}
    sights = []
    for i in range(stations):
        zero, hi = rng.uniform(0, math.tau), round(rng.uniform(1.3, 1.8), 3)
        for target in ["K1", "K2", *(f"T{i}.{j}" for j in range(targets))]:
            ht = round(rng.uniform(1, 2), 3)
            dx, dy, dz = map(float, truth[target] - truth[f"S{i}"] + [0, 0, ht - hi])
            direction = (math.atan2(dy, dx) - zero + collimation) % math.tau
            zenith = math.atan2(math.hypot(dx, dy), dz) + index
            sights.append(Sight(f"S{i}", target, 1, direction, math.hypot(dx, dy, dz), zenith, hi, ht))
    return Job(truth, ["K1", "K2"], sights)
