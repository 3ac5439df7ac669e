"""A simulated robotic total station that watches a wall, with the faults that such a station has in the field."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

import setka
from setka.support.arrays import Floats
from setka.units import arcsec, deg, mm

START = datetime(2025, 3, 1, 6)
_RADIUS = 6_371_000.0
_STATION = np.array([1000.0, 2000.0, 50.0])
_REFERENCES = _STATION + np.array([[180, -110, 8], [-120, 160, -3], [-150, -100, 11], [150, 260, 5], [-20, -240, -6]])
Moves = Callable[[int], dict[str, Floats]]


def _at_rest(_: int) -> dict[str, Floats]:
    return {}


@dataclass(frozen=True)
class Robot:
    """The station sights every prism in both faces, with 1″ and 0.6 mm. Sigmas here are those between epochs."""

    prisms: int = 8
    references: int = 5
    missing: float = 0.05  # the share of sights that a cycle lacks
    face_errors: float = 8 * arcsec  # collimation and index
    scale: float = 0.0  # the sigma of the atmosphere's scale
    refraction: float = 0.0  # the sigma of its coefficient
    tilt: float = 0.0
    noise: float = 0.0  # of each coordinate, as of a prism's mount in the sun
    hours: float = 12.0  # between cycles

    @property
    def reference_ids(self) -> list[str]:
        return [f"R{number + 1}" for number in range(self.references)]

    @property
    def ids(self) -> list[str]:
        return [*self.reference_ids, *(f"M{number + 1}" for number in range(self.prisms))]

    @property
    def positions(self) -> Floats:
        along = np.linspace(-70, 70, self.prisms)
        wall = np.column_stack([60 + 0.003 * along**2, along, 3.0 * (np.arange(self.prisms) % 3) - 2])
        return np.vstack([_REFERENCES[: self.references], _STATION + wall])

    def lines(self, epochs: int, seed: int, moves: Moves = _at_rest) -> Iterator[str]:
        """The lines of a table of the series. `moves` gives the displacements in an epoch, by name."""
        rng = np.random.default_rng(seed)
        yield "id,x,y,z"
        yield "TS,{:.0f},{:.0f},{:.0f}".format(*_STATION)
        yield from (f"{name},{x:.1f},{y:.1f},{z:.1f}" for name, (x, y, z) in zip(self.ids, self.positions, strict=True))
        yield ""
        yield "date,station,target,direction (deg),zenith (deg),slope,sigma_direction,sigma_zenith,sigma_slope"
        for epoch in range(epochs):
            xyz = self.positions + rng.normal(0, 1, self.positions.shape) * self.noise
            for name, move in moves(epoch).items():
                xyz[self.ids.index(name)] += move
            date = (START + timedelta(hours=self.hours * epoch)).isoformat(" ", "minutes")
            is_seen = rng.uniform(size=len(xyz)) >= self.missing
            for name, faces, seen in zip(self.ids, self._readings(xyz, rng), is_seen, strict=True):
                for direction, zenith, slope in faces if seen else ():
                    yield f"{date},TS,{name},{direction / deg % 360:.5f},{zenith / deg:.5f},{slope:.4f},1,1,0.6"

    def write(self, path: Path, epochs: int, seed: int, moves: Moves = _at_rest) -> Path:
        path.write_text("\n".join(self.lines(epochs, seed, moves)) + "\n")
        return path

    def _readings(self, xyz: Floats, rng: np.random.Generator) -> Floats:
        """The direction, zenith angle and slope distance (points, faces, 3) of one cycle."""
        x, y, z = (xyz - _STATION).T
        lean_x, lean_y = rng.normal(0, 1, 2) * self.tilt
        x, y, z = x + lean_x * z, y + lean_y * z, z - lean_x * x - lean_y * y
        horizontal = np.hypot(x, y)
        coefficient = 0.13 + rng.normal() * self.refraction
        zenith = np.arctan2(horizontal, z) + (1 - coefficient) * horizontal / (2 * _RADIUS)
        direction = np.arctan2(y, x) + rng.uniform(0, 2 * np.pi)
        slope = np.hypot(horizontal, z) * (1 + rng.normal() * self.scale)
        collimation = self.face_errors / np.sin(zenith)
        index = -0.7 * self.face_errors
        face_one = np.column_stack([direction + collimation, zenith + index, slope])
        face_two = np.column_stack([direction - collimation + np.pi, 2 * np.pi - zenith + index, slope])
        readings = np.stack([face_one, face_two], axis=1)
        return np.asarray(readings + rng.normal(0, 1, readings.shape) * [arcsec, arcsec, 0.6 * mm])


def write_example(path: Path) -> None:
    """The series in data/wall: a creep, a jump, an excursion that returns, and a reference pillar that settles."""

    def moves(epoch: int) -> dict[str, Floats]:
        return {
            "M3": np.array([-7.0, 0.0, -2.0]) * mm * epoch / 59,
            "M4": np.array([-3.0, 0.0, 0.0]) * mm * (epoch >= 40),
            "M6": np.array([0.0, 0.0, -8.0]) * mm * np.exp(-(((epoch - 25) / 4) ** 2)),
            "R2": np.array([0.0, 0.0, -3.0]) * mm * epoch / 59,
        }

    Robot(missing=0.03, scale=3e-6, refraction=0.8).write(path, 60, 4, moves)


# The station's surroundings, and the choices of `compare` that allow for them.
WEATHERS: dict[str, tuple[dict[str, float], dict[str, Any]]] = {
    "calm": ({}, {}),
    "weather": ({"scale": 3e-6, "refraction": 0.8}, {"free_scale": True, "estimate": ["refraction"]}),
    "weather and tilt": (
        {"scale": 3e-6, "refraction": 0.8, "tilt": 5 * arcsec},
        {"free_scale": True, "estimate": ["refraction", "tilt"]},
    ),
    "noise": ({"noise": 0.7 * mm}, {"epoch_sigma": 0.7 * mm}),
}
# The share of its full size that a movement has, at a share of the series' time.
COURSES: dict[str, Callable[[float], float]] = {
    "jump": lambda time: float(time == 1),
    "creep": lambda time: time,
    "excursion": lambda time: float(abs(time - 0.5) < 0.06),
}


def compared(weather: str, references: int, epochs: int, seed: int, moves: Moves = _at_rest) -> setka.Comparison:
    """Simulate a series, and compare it as a user would who knows the weather."""
    surroundings, choices = WEATHERS[weather]
    robot = replace(Robot(references=references), **surroundings)
    with tempfile.TemporaryDirectory() as folder:
        series = setka.read_series(robot.write(Path(folder, "series.csv"), epochs, seed, moves))
    return setka.compare(series, reference=robot.reference_ids, **choices)


def is_found(course: str, point: str, weather: str, references: int, epochs: int, seed: int) -> bool:
    """Whether a movement in a random direction, of the size that a series at rest calls detectable, is reported.

    A newest epoch that missed the point counts as a report too, since the verdict then says that it was not judged.
    """
    size = compared(weather, references, epochs, seed).points[point].detectable
    if not np.isfinite(size):  # the report says that nothing can be detected
        return True
    direction = np.random.default_rng(seed).normal(size=3)
    step = size * direction / np.linalg.norm(direction)
    comparison = compared(
        weather, references, epochs, seed, lambda epoch: {point: step * COURSES[course](epoch / (epochs - 1))}
    )
    is_doubted = any(point in doubt for doubt in comparison.doubts) or not comparison.stable
    return point in comparison.moved or is_doubted or (course == "jump" and bool(comparison.points[point].unjudged))
