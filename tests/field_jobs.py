"""Whole field jobs with a known truth: a site, a crew's habits, an instrument's errors, and at most one mistake.

Only `judged` calls Setka. `python -m tests.field_jobs FIRST LAST` judges a range of seeds, and prints the counts.
"""

import contextlib
import io
import json
import math
import re
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from setka.cli.main import main as run_setka
from tests import instruments
from tests.field import CRS, Site
from tests.jobs import SECOND, Job, Sight

LAYOUTS = ("free stations", "traverse", "network")
# Each mistake, with the words of which one must be said to name it.
MISTAKES = {
    "none": (),
    "direction": ("direction",),
    "distance": ("slope", "distance"),
    "zenith": ("zenith",),
    "target height": ("target height", "zenith"),
    "target name": ("--alias", "as its target", "without"),
    "swapped names": ("swapped",),
    "instrument height": ("instrument height",),
    "constant": ("constant",),
    "station name": ("--alias",),
    "tripod turned": ("disturbed",),
    "tripod moved": ("disturbed",),
}


@dataclass
class Pointing:
    """What is written in the field book, and where the instrument and the target really were."""

    setup: int
    station: str
    target: str
    face: int
    hi: float
    ht: float
    written: dict = field(default_factory=dict)  # what the book has in place of the truth
    errors: dict = field(default_factory=dict)  # what is added to a reading
    shift: tuple = (0.0, 0.0, 0.0)  # of the instrument


class FieldJob:
    def __init__(self, seed, **chosen):
        """Whatever is not `chosen` is drawn at random."""
        self.rng = rng = np.random.default_rng(seed)
        self.layout, self.on_a_grid = self.one_of(LAYOUTS), rng.random() < 0.3
        self.format = self.one_of([*instruments.TOTAL_STATIONS, "field book", "typed"])
        self.faces, self.rounds = self.one_of([1, 2, 2]), self.one_of([1, 1, 2, 3])
        self.angle_sigma, self.distance_sigma = self.one_of([1, 2, 5]), self.one_of([1, 2])
        self.collimation, self.index = rng.normal(0, 8, 2) * SECOND
        self.mistake = self.one_of(["none", "none", *MISTAKES])
        self.search = self.one_of(["", "snoop", "snoop", "reject", "huber"])
        self.role = self.one_of(["fixed", "fixed", "fixed", "weighted", "consider", "datum"])
        self.more_flags = ["--mean-rounds"] * (rng.random() < 0.3) + ["--only", "plan"] * (rng.random() < 0.1)
        vars(self).update(chosen)
        if self.faces == 1 and "index" not in chosen:  # a crew that reads one face keeps its instrument adjusted
            self.collimation = self.index = 0.0
        self.truth, self.control, self.size = {}, [], None
        layouts = {"free stations": self.free, "traverse": self.traverse, "network": self.network}
        self.pointings = self.observed(layouts[self.layout]())
        if self.mistake != "none" and getattr(self, self.mistake.replace(" ", "_"))() is False:
            self.mistake = "none"  # nothing in this job could show it
        self.flags = self.chosen_flags()

    def one_of(self, choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        """Of either sign, and as likely in each decade."""
        return float(math.exp(self.rng.uniform(math.log(low), math.log(high))) * self.one_of([-1, 1]))

    def place(self, name, near=(250, 250), reach=250):
        """At least 25 m from every other point."""
        while True:
            xy = np.array(near[:2]) + self.rng.uniform(-reach, reach, 2)
            if all(math.dist(xy, other[:2]) > 25 for other in self.truth.values()):
                self.truth[name] = np.array([*xy, 100 + self.rng.uniform(0, 15)]).round(4)
                return name

    # The layouts: each gives the set-ups, as a station and its targets in order.

    def side_shots(self, station):
        return [self.place(f"T{len(self.truth)}", self.truth[station], 120) for _ in range(self.rng.integers(4))]

    def with_side_shots(self, station, targets):
        at = self.rng.integers(1, len(targets) + 1)
        closing = targets[:1] if self.faces == 1 and self.rng.random() < 0.5 else []
        return station, [*targets[:at], *self.side_shots(station), *targets[at:], *closing]

    def free(self):
        self.control = [self.place(f"K{i}") for i in range(self.rng.integers(3, 6))]
        ties = [self.place(f"P{i}") for i in range(self.rng.integers(3))]
        stations = [self.place(f"S{i}") for i in range(self.rng.integers(2, 5))]
        return [
            self.with_side_shots(station, [*self.rng.permutation(self.control)[: self.rng.integers(3, 6)], *ties])
            for station in stations
        ]

    def traverse(self):
        route = ["K0", "K1", *(f"S{i}" for i in range(self.rng.integers(2, 7))), "K2", "K3"]
        at, heading = np.zeros(2), self.rng.uniform(0, math.tau)
        for name in route:
            self.place(name, at, 20)
            heading += self.rng.uniform(-0.8, 0.8)
            at = at + self.rng.uniform(100, 220) * np.array([math.cos(heading), math.sin(heading)])
        self.control = [*route[:2], *route[-2:]]
        return [self.with_side_shots(route[i], [route[i - 1], route[i + 1]]) for i in range(1, len(route) - 1)]

    def network(self):
        self.control = [self.place(f"K{i}") for i in range(3)]
        stations = [self.place(f"S{i}") for i in range(self.rng.integers(3, 6))]
        setups = []
        for station in [*stations, *self.control[: self.rng.integers(2)]]:
            others = [name for name in self.rng.permutation([*self.control, *stations]) if name != station]
            setups.append(self.with_side_shots(station, others[: len(others) - self.rng.integers(2)]))
        return setups

    def observed(self, setups):
        pointings = []
        for number, (station, targets) in enumerate(setups):
            hi = round(self.rng.uniform(1.3, 1.8), 3)
            heights = {target: round(self.rng.uniform(1, 2), 3) for target in targets}
            order = [(target, 1) for target in targets]
            if self.faces == 2:
                pairs = [(target, face) for target in targets for face in (1, 2)]
                order = pairs if self.rng.random() < 0.4 else [*order, *((target, 2) for target in targets[::-1])]
            for target, face in order * self.rounds:
                pointings.append(Pointing(number, station, str(target), face, hi, heights[target]))
        return pointings

    # The mistakes. Each is made where some other observation can show it.

    def setup(self, where=lambda station: True):
        numbers = sorted({own.setup for own in self.pointings if where(own.station)})
        chosen = self.one_of(numbers) if numbers else None
        return [own for own in self.pointings if own.setup == chosen]

    def is_checked(self, name):
        return not name.startswith("T")

    def is_tied(self, station):
        return station in self.control or any(own.target == station for own in self.pointings)

    def sight(self):
        setup = self.setup()
        target = self.one_of([own.target for own in setup if self.is_checked(own.target)])
        return [own for own in setup if own.target == target]

    def blunder(self, kind, size):
        repeated = self.faces * self.rounds > 1
        self.size = size
        self.one_of([own for own in self.pointings if repeated or self.is_checked(own.target)]).errors[kind] = size

    def direction(self):
        self.blunder("direction", self.between(60, 100_000) * SECOND)

    def distance(self):
        self.blunder("slope", self.between(0.03, 10))

    def zenith(self):
        self.blunder("zenith", self.between(60, 10_000) * SECOND)

    def target_height(self):
        self.size = round(self.between(0.05, 0.9), 3)
        for own in self.sight():
            own.written["ht"] = round(own.ht + self.size, 3)

    def target_name(self):
        sight = self.sight()
        seen = {own.target for own in self.pointings if own.setup == sight[0].setup} | {sight[0].station}
        if not (others := [name for name in self.truth if name not in seen and self.is_checked(name)]):
            return False
        name = self.one_of(others)
        for own in sight:
            own.written["target"] = name

    def swapped_names(self):
        setup = self.setup()
        pair = self.rng.permutation(sorted({own.target for own in setup if self.is_checked(own.target)}))[:2].tolist()
        for own in setup:
            if own.target in pair:
                own.written["target"] = pair[1 - pair.index(own.target)]

    def instrument_height(self):
        self.size = round(self.between(0.03, 1.2), 3)
        if not (setup := self.setup(self.is_tied)):
            return False
        for own in setup:
            own.written["hi"] = round(own.hi + self.size, 3)

    def constant(self):
        self.size = self.one_of([-0.0344, -0.03, 0.0175, 0.03, 0.0344])
        for own in self.setup():
            own.errors["slope"] = self.size

    def station_name(self):
        setup = self.setup()
        seen = {own.target for own in setup} | {setup[0].station}
        earlier = [own.station for own in self.pointings if own.setup < setup[0].setup - 1]
        if not (others := sorted({name for name in [*earlier, *self.control] if name not in seen})):
            return False
        name = self.one_of(others)
        for own in setup:
            own.written["station"] = name

    def after_a_disturbance(self):
        setup = self.setup()
        checks = [number for number, own in enumerate(setup) if self.is_checked(own.target)]
        return setup[self.rng.integers(checks[0] + 1, checks[-1] + 1) :]

    def tripod_turned(self):
        self.size = self.between(60, 20_000) * SECOND
        for own in self.after_a_disturbance():
            own.errors["direction"] = self.size

    def tripod_moved(self):
        shift = self.between(0.01, 0.05), self.between(0.01, 0.05), -abs(self.between(0.003, 0.02))
        self.size = self.between(30, 1000) * SECOND
        for own in self.after_a_disturbance():
            own.errors["direction"], own.shift = self.size, shift

    # The files and the command.

    def chosen_flags(self):
        flags = ["--angle-sigma", str(self.angle_sigma), "--distance-sigma", str(self.distance_sigma)]
        flags += ["--scale", "apriori"]
        if self.search:
            flags += ["--blunders", self.search]
        if self.on_a_grid:
            flags += ["--crs", CRS]
            self.truth = {name: xyz + np.array([5_412_000, 331_000, 300]) for name, xyz in self.truth.items()}
        flags += self.more_flags
        if self.role == "datum" and self.layout == "traverse":
            self.role = "fixed"  # nothing would check a free traverse
        if self.role == "datum":
            flags += ["--datum", ",".join(self.control)]
        elif self.role != "fixed":
            flags += ["--control", self.role]
        return flags

    def control_table(self):
        if self.role in ("fixed", "datum"):
            fix = "xyz" if self.role == "fixed" else ""
            return "id,x,y,z,fix\n" + "".join("{},{},{},{},{}\n".format(n, *self.truth[n], fix) for n in self.control)
        given = {name: self.truth[name] + self.rng.normal(0, 0.002, 3) for name in self.control}
        return "id,x,y,z,sx,sy,sz\n" + "".join("{},{},{},{},2,2,2\n".format(n, *given[n]) for n in self.control)

    def exact(self, pointing):
        """The azimuth, the zenith angle and the slope distance."""
        ends = {"from": self.truth[pointing.station] + pointing.shift, "to": self.truth[pointing.target]}
        if self.on_a_grid:
            return Site(ends).sight("from", "to", pointing.hi, pointing.ht)
        north, east, up = ends["to"] - ends["from"] + [0, 0, pointing.ht - pointing.hi]
        return math.atan2(east, north), math.atan2(math.hypot(north, east), up), math.hypot(north, east, up)

    def sights(self):
        zeros = self.rng.uniform(0, math.tau, self.pointings[-1].setup + 1)
        for own in self.pointings:
            azimuth, zenith, slope = self.exact(own)
            noise = self.rng.normal(size=3) * [
                self.angle_sigma * SECOND,
                self.angle_sigma * SECOND,
                self.distance_sigma / 1e3,
            ]
            collimation = self.collimation / math.sin(zenith)
            if own.face == 2:
                azimuth, zenith, collimation = azimuth + math.pi, math.tau - zenith, -collimation
            readings = {
                "direction": azimuth - zeros[own.setup] + collimation + noise[0],
                "zenith": zenith + self.index + noise[1],
                "slope": slope + noise[2],
            }
            readings = {kind: float(value + own.errors.get(kind, 0.0)) for kind, value in readings.items()}
            readings["direction"] %= math.tau
            yield replace(
                Sight(own.station, own.target, own.setup + 1, hi=own.hi, ht=own.ht, **readings), **own.written
            )

    def write(self, folder):
        """Returns the words of the command."""
        sights = list(self.sights())
        book = Job(self.truth, self.control, sights)
        tables = {"field book": book.field_book, "typed": book.typed}
        text = tables[self.format]() if self.format in tables else instruments.TOTAL_STATIONS[self.format](sights)
        name = "job.csv" if self.format in tables else "job.raw"
        (folder / name).write_text(text, newline="")
        (folder / "control.csv").write_text(self.control_table())
        stations = ["--station-code", "21"] if self.format == "GSI-8" else []
        return ["adjust", str(folder / name), str(folder / "control.csv"), *self.flags, *stations]


@dataclass
class Judgement:
    outcome: str
    worst: float = 0.0  # the largest error of a coordinate, in its sigmas
    lost_observations: int = 0
    lost_points: int = 0
    names_the_cause: bool = False
    said: str = ""


def judged(job, folder):
    """The outcome is 'right', 'refused', 'flagged' (wrong, and the verdict says so) or 'false pass'.

    It is 'unchecked' if the test passes, but the verdict says that this very mistake could go unseen at its station.
    """
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = run_setka([*job.write(folder), "-o", str(folder / "result.json")])
    verdict = " ".join("".join(out.getvalue().split("\n\n")[1:2]).split())
    said = f"{err.getvalue()}{verdict}"
    caveat = "".join(re.findall(r"Not checked: a prism constant[^.]*", verdict))
    named = any(words in said.replace(caveat, "") for words in MISTAKES[job.mistake])
    if code:
        return Judgement("refused", names_the_cause=named, said=said)
    result = json.loads((folder / "result.json").read_text())
    ratios = [
        abs(point[axis] - job.truth[point["id"]][number]) / point[f"s{axis}"]
        for point in result["points"]
        for number, axis in enumerate("xyz")
        if point["id"] in job.truth and point.get(f"s{axis}") and point.get(axis) is not None
    ]
    worst = max(ratios, default=0.0)
    lost = Counter("observations" if own["point"] is None else "points" for own in result["exclusions"])
    passes = "The global test passes" in verdict
    outcome = "right" if worst <= 6 else "false pass" if passes and not named else "flagged"
    if outcome == "false pass" and job.mistake == "constant":
        station = next(own.station for own in job.pointings if own.errors)
        outcome = "unchecked" if station in re.findall(r"\w+", caveat) else outcome
    return Judgement(outcome, worst, lost["observations"], lost["points"], named, said)


def main(first, last):
    counts, slowest = Counter(), 0.0
    for seed in range(first, last):
        job, began = FieldJob(seed), time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            found = judged(job, Path(folder))
        seconds = time.perf_counter() - began if seed > first else 0.0  # the first job loads the kernels
        slowest = max(slowest, seconds)
        kind = job.mistake, "with a search" if job.search else "without"
        counts[*kind, found.outcome] += 1
        counts[*kind, "cause named"] += found.names_the_cause
        counts[*kind, "lose observations"] += found.lost_observations > 0
        counts[*kind, "lose points"] += found.lost_points > 0
        print(json.dumps([seed, job.mistake, job.search, job.layout, seconds, vars(found)]), file=sys.stderr)
    for key, count in sorted(counts.items()):
        print(*key, count, sep="\t")
    print(f"The slowest job took {slowest:.1f} s.")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
