"""The limits that a network must meet, and the outcome of checking one of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from setka.engine.functions import Function
from setka.network.arguments import as_names
from setka.network.routes import Route
from setka.planning.layouts import require_positive
from setka.planning.limits import Limit, limits_of
from setka.planning.standards import Standard, standards_named
from setka.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """Limits on standard errors and on closures, in metres and radians. Those left out are not checked."""

    position: float | None = None
    """The limit on √(sx² + sy²) of every point that is adjusted."""
    height: float | None = None
    relative: float | None = None
    """The limit on the position error of a point as seen from any point that an observation joins it to."""
    redundancy: float | None = None
    """The least redundancy number of any measurement."""
    functions: Mapping[str, tuple[Function, float | None]] = field(default_factory=dict)
    """By name, a function and the limit on its sigma; with None it is only reported."""
    angular: float | None = None
    """The limit on the angular misclosure of a traverse or a triangle, before it is multiplied by √n for n angles."""
    ratio: float | None = None
    """The least N of the closure ratio 1:N."""
    loop: float | None = None
    """The limit on the misclosure of a levelling loop of 1 km. It grows with √km, or without lengths with √set-ups."""
    loop_setups: float | None = None
    """The same for one set-up. Beside `loop`, it applies above 25 set-ups to a kilometre."""
    radius: float | None = None
    """The limit on the radius of every point's 95 % circle, and on 1.96 times the sigma of its height."""
    standards: Sequence[str] = ()
    """The names of standards that set limits, such as 'alta'. The limits above override theirs."""
    routes: Sequence[Sequence[str]] = ()
    """Routes to close, each as the ids of its points. They come before those that Setka finds."""
    lines: Sequence[Sequence[str]] = ()
    """Pairs of ids to add to the observed lines, for the table of lines and for relative precision."""
    _job_standards: Mapping[str, Standard] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        limits = {"position": self.position, "height": self.height, "relative": self.relative}
        limits |= {name: limit for name, (_, limit) in self.functions.items()}
        limits |= {name: getattr(self, name) for name in ("angular", "ratio", "loop", "loop_setups", "radius")}
        require_positive(
            False, **{f"the {name} tolerance": limit for name, limit in limits.items() if limit is not None}
        )
        if self.redundancy is not None and not 0 <= self.redundancy < 1:
            raise InputError(f"the least redundancy must be from 0 to below 1, not {self.redundancy}")
        if any(isinstance(ids, str) or len(ids) < 2 for ids in (*self.routes, *self.lines)):
            raise InputError("a route or a line is a list of at least two ids, such as A,B")
        self._limits()

    def _standards(self) -> list[Standard]:
        return standards_named(as_names("standards", self.standards), self._job_standards)

    def _limits(self) -> dict[str, Limit]:
        """The limits on closures and on figures at 95 %, by their names in the table of standards."""
        given = {
            "max_angular": self.angular,
            "min_ratio": self.ratio,
            "max_loop": self.loop,
            "max_loop_setups": self.loop_setups,
            "max_radius": self.radius,
        }
        return limits_of(given, self._standards())

    def _routes(self) -> list[Route]:
        return [Route(tuple(map(str, route))) for route in self.routes]


@dataclass(frozen=True)
class Check:
    """One tolerance against a result."""

    name: str
    unit: str
    """'m', 'rad', 'ratio' for the N of 1:N, or '' for redundancy."""
    limit: float | None
    worst: float
    """Infinite if a point that the tolerance covers was left out."""
    subject: str
    """Where the worst value is."""
    failing: tuple[str, ...]
    """Each point, pair, observation or function beyond the limit, the worst first."""
    source: str = ""
    """For a limit on closures or at 95 %: its formula, and the document that sets it."""

    @property
    def passed(self) -> bool:
        return not self.failing
