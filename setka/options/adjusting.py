"""The options of an adjustment. To add one, give `Options` a field, and `OptionKeywords` its type."""

import inspect
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypedDict

from setka.network.given import KnowsWhatWasGiven, recording_what_was_given
from setka.network.instrument import Instrument
from setka.network.kinds import CONTROL_ROLES
from setka.options.declaration import (
    DATUM,
    ESTIMATION,
    EXTRA_UNKNOWNS,
    FIELD_BOOKS,
    FRAMES,
    INSTRUMENT,
    REDUCTIONS,
    SOLVING_COMMANDS,
    TESTS,
    VECTORS,
    option,
    options_of,
)
from setka.options.values import (
    Choice,
    Count,
    Date,
    Estimates,
    HorizontalAndVertical,
    Names,
    Number,
    NumberOrFile,
    Probability,
    Switch,
    Text,
    Texts,
)
from setka.parameters.estimate import Estimate, as_estimates
from setka.parameters.table import ESTIMABLE


@recording_what_was_given
@dataclass(frozen=True, kw_only=True)
class Options(KnowsWhatWasGiven):
    """The choices of `adjust` and `design`. Each is also a keyword of those functions.

    A field that you give overrides the network's files, even if it equals the default. None leaves it to the files.
    """

    control: str | None = option(
        None,
        Choice(words=CONTROL_ROLES),
        DATUM,
        "Give all control that has a sigma this role: 'fixed', 'weighted' or 'consider'.",
        without="By default each has the role that its file gives it.",
        is_written_to_tables=False,
    )
    free: bool = option(
        False, Switch(), DATUM, "Remove any datum defect by minimum trace over all points.", is_written_to_tables=False
    )
    datum: Sequence[str] = option(
        (),
        Names("IDS"),
        DATUM,
        "Remove any datum defect by minimum trace over these points.",
        without="By default the control defines the datum.",
        is_written_to_tables=False,
    )
    strict: bool = option(False, Switch(), TESTS, "Refuse a network with undetermined points, and leave none out.")
    scale: str | None = option(
        None,
        Choice(words=("apriori", "aposteriori")),
        ESTIMATION,
        "Scale the sigmas of the results by σ₀ ('aposteriori'), or leave them as the observations' sigmas predict "
        "('apriori').",
        without="The default is 'aposteriori'.",
    )
    confidence: float | None = option(
        None,
        Probability(),
        TESTS,
        "Use this confidence level for the global test and for ellipses.",
        without="The default is 0.95.",
    )
    alpha: float = option(0.001, Probability(), TESTS, "Test each observation at this significance level.")
    power: float = option(
        0.8, Probability(), TESTS, "Define the minimal detectable blunder as one that is found with this probability."
    )
    blunders: str | None = option(
        None,
        Choice(words=("snoop", "huber", "reject")),
        ESTIMATION,
        "Search for blunders: 'snoop' removes them one by one, 'huber' lowers their weights, and 'reject' removes "
        "them by a robust fit.",
        without="By default suspect observations are reported, and stay in.",
    )
    max_blunders: int | None = option(
        None,
        Count(),
        ESTIMATION,
        "Let 'snoop' or 'reject' remove at most this many observations, the worst first.",
        without="By default there is no limit.",
    )
    variance_components: bool = option(
        False, Switch(), ESTIMATION, "Estimate a variance factor for each group, and adjust with the rescaled sigmas."
    )
    instrument: Instrument | None = option(  # its flags are in `setka.options.instrument`
        None,
        Text(),
        INSTRUMENT,
        "These are the sigmas for observations that have none. Each part that it gives overrides a job file's or a "
        "project's.",
        is_written_to_tables=False,
    )
    only: str | None = option(
        None,
        Choice(words=("plan", "height")),
        FIELD_BOOKS,
        "Adjust one component alone: 'plan' reduces slope distances to the horizontal, and 'height' turns zenith "
        "angles into height differences.",
        without="By default both are adjusted together.",
        is_written_to_tables=False,
    )
    mean_rounds: bool = option(
        False,
        Switch(),
        FIELD_BOOKS,
        "Adjust the mean of each set-up's readings to a target, in place of every reading.",
        is_written_to_tables=False,
    )
    crs: str | None = option(
        None,
        Text("EPSG:CODE"),
        REDUCTIONS,
        "Reduce the measurements to this map grid, such as 'EPSG:32633'.",
        without="By default the coordinates are local.",
    )
    curvature: bool = option(
        False,
        Switch(),
        REDUCTIONS,
        "Allow for the Earth's curvature and refraction in a local frame. A grid always does.",
    )
    refraction: float = option(
        0.13,
        Number("K", largest=20),
        REDUCTIONS,
        "Use this coefficient of refraction. Giving it also switches curvature on.",
        implies="curvature",
    )
    mean_height: float | None = option(
        None,
        Number("M", unit="metres", largest=1e5),
        REDUCTIONS,
        "Use this height for points that have none. In a local frame with curvature, x and y are true to scale there.",
        without="By default a local frame takes the mean height of the control.",
    )
    geoid: float | str = option(
        0.0,
        NumberOrFile("M|FILE", unit="metres", largest=1e3),
        REDUCTIONS,
        "Use this height of the geoid above the ellipsoid, or the heights in this GTX or GeoTIFF grid.",
    )
    orthometric: bool = option(
        False,
        Switch(),
        REDUCTIONS,
        "Apply the normal-orthometric correction to levelling. It needs a grid, or latitudes.",
        is_written_to_tables=False,
    )
    vector_factors: tuple[float, float] | None = option(
        None,
        HorizontalAndVertical("H,V", smallest=1e-3, largest=1e4),
        VECTORS,
        "Multiply the vectors' sigmas by these factors, horizontally and vertically. With this option, variance "
        "components estimate the two apart.",
        without="By default the sigmas stay as the files give them.",
        is_written_to_tables=False,
    )
    vector_centring: tuple[float, float] | None = option(
        None,
        HorizontalAndVertical("MM,MM", size=1e-3, largest=10.0),
        VECTORS,
        "Add these errors of the centring and of the antenna height at each end of a vector. A flag gives them in "
        "millimetres, and Python in metres.",
        without="By default none is added.",
        is_written_to_tables=False,
    )
    frame: str | None = option(
        None,
        Text("NAME"),
        FRAMES,
        "Transform all labelled positions and baselines into this frame, such as 'ITRF2020' or 'NAD83(2011)'.",
        without="By default it is the datum of the grid, and without a grid nothing is transformed.",
        is_written_to_tables=False,
    )
    epoch: str | None = option(
        None,
        Date("DATE"),
        FRAMES,
        "Move the positions to this epoch, such as 2025.3 or 2025-04-20, by their velocities or with their plate.",
        without="By default each stays at its own epoch.",
        is_written_to_tables=False,
    )
    plate: str | None = option(
        None,
        Text("NAME"),
        FRAMES,
        "Move the positions that have no velocity with this plate, such as 'EURA' or 'ITRF2014:AUST'.",
        without="By default they are not moved.",
        is_written_to_tables=False,
    )
    file_frame: Sequence[str] = option(
        (),
        Texts("FILE=FRAME[@DATE]"),
        FRAMES,
        "Give this frame, and perhaps this epoch, to the data in a file that names none.",
        without="By default such data are taken to be in the working frame.",
        is_written_to_tables=False,
    )
    pipeline: Sequence[str] = option(
        (),
        Texts("[FRAME=]PROJ"),
        FRAMES,
        "Transform the data in this frame, or in any other, with this PROJ pipeline on geocentric coordinates.",
        without="By default PROJ chooses the operation.",
        is_written_to_tables=False,
    )
    estimate: Sequence[str | Estimate] = option(
        (),
        Estimates("NAME[:GROUP]"),
        EXTRA_UNKNOWNS,
        f"Add extra unknowns: {', '.join(ESTIMABLE)}. 'scale:edm' applies to one group or file, and 'index@instrument' "
        "has a value for each instrument. A flag can add a prior in mm, ppm or seconds, as in 'constant=-30+-2'; "
        "Python takes an `Estimate`.",
        without="By default Setka estimates only the collimation and index errors that the readings show.",
    )
    ignore_face_errors: bool = option(
        False,
        Switch(),
        EXTRA_UNKNOWNS,
        "Do not estimate a collimation or index error unless asked to, even if readings in both faces show one.",
        commands=("adjust", "compare"),
    )
    unit_length: float | None = option(
        None,
        Number("M", unit="metres", positive=True, largest=1e5),
        EXTRA_UNKNOWNS,
        "Use this unit length of the distance meter, which is the period of its 'cyclic' error.",
        without="It has no default.",
    )
    max_iterations: int = option(60, Count(), ESTIMATION, "Stop after this many Gauss-Newton iterations.")
    solver: str | None = option(
        None,
        Choice(words=("cholmod", "superlu")),
        TESTS,
        "Use this sparse solver, 'cholmod' or 'superlu'. By default SETKA_SOLVER chooses, or else CHOLMOD if present.",
        commands=(*SOLVING_COMMANDS, "bench"),
        is_written_to_tables=False,
    )
    memory_limit: float | None = option(
        None,
        Number("GB", unit="gigabytes", python_unit="bytes", size=1e9, positive=True),
        TESTS,
        "Refuse a job that is estimated to need more memory than this. By default the limit is the free memory.",
        commands=(*SOLVING_COMMANDS, "bench"),
        is_written_to_tables=False,
    )

    def __post_init__(self, _origin: object) -> None:
        for name, declared in ADJUSTING_OPTIONS.items():
            value = getattr(self, name)
            if value is not declared.default:
                checked = declared.default if value is None else declared.type.checked(name, value)
                object.__setattr__(self, name, checked)
        if not self.crs and any(estimate.name == "refraction" for estimate in as_estimates(self.estimate)):
            object.__setattr__(self, "curvature", True)


ADJUSTING_OPTIONS = options_of(Options)
Options.__doc__ = "\n".join(
    [
        inspect.cleandoc(Options.__doc__ or ""),
        "\nAttributes:",
        *(f"    {name}: {declared.python_help()}" for name, declared in ADJUSTING_OPTIONS.items()),
    ]
)


class OptionKeywords(TypedDict, total=False):
    """The fields of `Options` again, for type checkers, which cannot take keywords from a dataclass."""

    control: str | None
    free: bool
    datum: Sequence[str]
    strict: bool
    scale: str | None
    confidence: float | None
    alpha: float
    power: float
    blunders: str | None
    max_blunders: int | None
    variance_components: bool
    instrument: Instrument | None
    only: str | None
    mean_rounds: bool
    crs: str | None
    curvature: bool
    refraction: float
    mean_height: float | None
    geoid: float | str | os.PathLike[str]
    orthometric: bool
    vector_factors: tuple[float, float] | float | None
    vector_centring: tuple[float, float] | float | None
    frame: str | None
    epoch: str | float | date | None
    plate: str | None
    file_frame: Sequence[str]
    pipeline: Sequence[str]
    estimate: Sequence[str | Estimate]
    ignore_face_errors: bool
    unit_length: float | None
    max_iterations: int
    solver: str | None
    memory_limit: float | None
