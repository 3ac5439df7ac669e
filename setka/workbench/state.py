"""All that the user has decided: a job to adjust, and a plan with a job of its own. Each action makes a new state."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from setka.formats.job import Job
from setka.formats.remarks import FORMAT_VERSION, as_header_text
from setka.formats.tables.csv_writer import table_lines
from setka.options.instrument import INSTRUMENT_OPTIONS
from setka.planning.table import Table

PLAN_FILE = "plan.csv"
# The observations that each kind of planned sight stands for.
SIGHT_KINDS = {
    "direction and distance": ("direction", "distance"),
    "direction": ("direction",),
    "distance": ("distance",),
    "azimuth": ("azimuth",),
    "levelling": ("dh",),
    "GNSS vector": ("dx", "dy", "dz"),
}
_USUAL_SIGMAS = {"distance_sigma": (2.0, 2.0), "angle_sigma": 3.0, "levelling_sigma": 1.0, "vector_sigma": (5.0, 1.0)}


class PlannedPoint(NamedTuple):
    name: str
    north: float  # in metres
    east: float
    is_control: bool = False
    sigma: float = 10.0  # of each coordinate of control, in millimetres


class PlannedSight(NamedTuple):
    start: str
    end: str
    kind: str  # one of `SIGHT_KINDS`


@dataclass(frozen=True)
class Plan:
    """Planned points and sights. Its job lists the files of the network that they extend, if there is one."""

    points: tuple[PlannedPoint, ...] = ()
    sights: tuple[PlannedSight, ...] = ()
    job: Job = field(default_factory=lambda: Job(flags=_USUAL_SIGMAS | {"control": "fixed"}))

    def as_text(self) -> str:
        """The tables of the plan, as `setka design` reads them. A plan on its own also carries its sigmas."""
        settings = [
            f"{name}={as_header_text(value)}"
            for name, value in self.job.flags.items()
            if (name in INSTRUMENT_OPTIONS or name == "control") and not self.job.files
        ]
        header = f"# setka: format={FORMAT_VERSION} {' '.join(settings)}\n" if settings else ""
        tables = [table for table in (self._point_table(), self._sight_table()) if table.row_count]
        return header + "\n".join(b"".join(table_lines(table)).decode() for table in tables)

    def _point_table(self) -> Table:
        points = self.points
        sigmas = np.array([point.sigma if point.is_control else np.nan for point in points])
        columns = {
            "id": np.array([point.name for point in points], object),
            "x (m)": np.array([point.north for point in points], float),
            "y (m)": np.array([point.east for point in points], float),
            "sx": sigmas,
            "sy": sigmas,
        }
        if any({"dh", "dz"} & {*SIGHT_KINDS[sight.kind]} for sight in self.sights):
            columns |= {"z (m)": np.zeros(len(points)), "sz": sigmas}  # A plan's heights only have to be given.
        return Table(columns)

    def _sight_table(self) -> Table:
        rows = [(kind, sight.start, sight.end) for sight in sorted(self.sights) for kind in SIGHT_KINDS[sight.kind]]
        kinds, starts, ends = np.array(rows, object).reshape(-1, 3).T
        return Table({"type": kinds, "from": starts, "to": ends, "set": np.where(kinds == "direction", "planned", "")})


@dataclass(frozen=True)
class State:
    job: Job = field(default_factory=Job)
    plan: Plan = field(default_factory=Plan)
    is_planning: bool = False

    @property
    def command(self) -> str:
        return "design" if self.is_planning else "adjust"

    @property
    def current_job(self) -> Job:
        return self.plan.job if self.is_planning else self.job

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to compute yet."""
        return not self.current_job.files and not (self.is_planning and self.plan.sights)
