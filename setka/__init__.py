"""Least-squares adjustment and accuracy design of geodetic networks.

Build a `Network`, or `read` one; `adjust` or `design` it; look into the `Result`, or `write` it. `compare` finds
what moved between epochs. Lengths are in metres and angles in radians, with x north and y east. `setka.units` converts
other units.

The names in `__all__`, and `setka.units`, are the public interface. Every other module is private.
"""

# The names are imported on first use, so that `setka --help` does not wait for NumPy and Numba.

import importlib as _importlib
import typing as _typing

from setka._version import __version__

if _typing.TYPE_CHECKING:
    from setka import units
    from setka.adjustment.baselines import BaselineResults
    from setka.adjustment.observations import ObservationResults
    from setka.adjustment.parameters import Parameter
    from setka.adjustment.points import Ellipse, Point, PointResults
    from setka.adjustment.result import Result
    from setka.adjustment.run import adjust, design
    from setka.adjustment.tilts import Tilt
    from setka.deformation.comparison import Comparison, ScaleChange, StableSet, UnjudgedEpoch
    from setka.deformation.displacements import Displacement, Displacements
    from setka.deformation.run import compare, detectable_movement
    from setka.deformation.series import Series
    from setka.deformation.strain import Strain
    from setka.deformation.variance import FisherTest
    from setka.engine.functions import (
        Angle,
        Azimuth,
        Coordinate,
        Distance,
        Function,
        HeightDifference,
        Linear,
        ShiftAcross,
        ShiftAlong,
        SlopeDistance,
    )
    from setka.engine.model.exclusions import Exclusion
    from setka.formats.reading import read, read_coordinates
    from setka.formats.results import load
    from setka.formats.series import read_series
    from setka.network.instrument import Instrument
    from setka.network.network import Network
    from setka.network.views import NetworkObservations, NetworkPoints
    from setka.options.adjusting import Options
    from setka.options.presentation import Presentation
    from setka.parameters.estimate import Estimate
    from setka.planning.candidates import with_candidates
    from setka.planning.closures import Closure
    from setka.planning.layouts import braced_squares, filling_network, trilateration_chain
    from setka.planning.optimization import Plan, optimize
    from setka.planning.requirements import Check, Tolerances
    from setka.planning.sigma_sweep import Curve, SigmaSweep, sweep_sigma
    from setka.planning.simulation import Detection, Simulation, simulate, simulated_network
    from setka.planning.sweeps import Sweep, sweep_chain, sweep_filling, sweep_squares
    from setka.planning.table import Table
    from setka.planning.tolerances import check, closures
    from setka.quality.budget import Budget
    from setka.quality.groups import Group
    from setka.quality.loops import Loop
    from setka.quality.statistics import GlobalTest
    from setka.report.writing import write
    from setka.support.errors import ConvergenceError, DatumError, InputError, SetkaError, UnsolvableError
    from setka.transform.coordinates import Coordinates
    from setka.transform.scale import MeanScale
    from setka.transform.similarity import Similarity
    from setka.transform.transformation import Transformation, transform_coordinates

# The public names that each module defines.
_HOMES = {
    "support.errors": "ConvergenceError DatumError InputError SetkaError UnsolvableError",
    "adjustment.baselines": "BaselineResults",
    "adjustment.observations": "ObservationResults",
    "adjustment.parameters": "Parameter",
    "adjustment.points": "Ellipse Point PointResults",
    "adjustment.result": "Result",
    "adjustment.run": "adjust design",
    "adjustment.tilts": "Tilt",
    "deformation.comparison": "Comparison ScaleChange StableSet UnjudgedEpoch",
    "deformation.displacements": "Displacement Displacements",
    "deformation.run": "compare detectable_movement",
    "deformation.series": "Series",
    "formats.series": "read_series",
    "deformation.strain": "Strain",
    "deformation.variance": "FisherTest",
    "parameters.estimate": "Estimate",
    "engine.functions": (
        "Angle Azimuth Coordinate Distance Function HeightDifference Linear ShiftAcross ShiftAlong SlopeDistance"
    ),
    "options.adjusting": "Options",
    "engine.model.exclusions": "Exclusion",
    "formats.reading": "read read_coordinates",
    "formats.results": "load",
    "network.instrument": "Instrument",
    "network.network": "Network",
    "network.views": "NetworkObservations NetworkPoints",
    "planning.layouts": "braced_squares filling_network trilateration_chain",
    "planning.optimization": "Plan optimize",
    "planning.candidates": "with_candidates",
    "planning.sigma_sweep": "Curve SigmaSweep sweep_sigma",
    "planning.simulation": "Detection Simulation simulate simulated_network",
    "planning.sweeps": "Sweep sweep_chain sweep_filling sweep_squares",
    "planning.table": "Table",
    "planning.closures": "Closure",
    "planning.requirements": "Check Tolerances",
    "planning.tolerances": "check closures",
    "options.presentation": "Presentation",
    "quality.budget": "Budget",
    "quality.groups": "Group",
    "quality.loops": "Loop",
    "quality.statistics": "GlobalTest",
    "report.writing": "write",
    "transform.coordinates": "Coordinates",
    "transform.scale": "MeanScale",
    "transform.similarity": "Similarity",
    "transform.transformation": "Transformation transform_coordinates",
}

__all__ = [
    "Angle",
    "Azimuth",
    "BaselineResults",
    "Budget",
    "Check",
    "Closure",
    "Comparison",
    "ConvergenceError",
    "Coordinate",
    "Coordinates",
    "Curve",
    "DatumError",
    "Detection",
    "Displacement",
    "Displacements",
    "Distance",
    "Ellipse",
    "Estimate",
    "Exclusion",
    "FisherTest",
    "Function",
    "GlobalTest",
    "Group",
    "HeightDifference",
    "InputError",
    "Instrument",
    "Linear",
    "Loop",
    "MeanScale",
    "Network",
    "NetworkObservations",
    "NetworkPoints",
    "ObservationResults",
    "Options",
    "Parameter",
    "Plan",
    "Point",
    "PointResults",
    "Presentation",
    "Result",
    "ScaleChange",
    "Series",
    "SetkaError",
    "ShiftAcross",
    "ShiftAlong",
    "SigmaSweep",
    "Similarity",
    "Simulation",
    "SlopeDistance",
    "StableSet",
    "Strain",
    "Sweep",
    "Table",
    "Tilt",
    "Tolerances",
    "Transformation",
    "UnjudgedEpoch",
    "UnsolvableError",
    "__version__",
    "adjust",
    "braced_squares",
    "check",
    "closures",
    "compare",
    "design",
    "detectable_movement",
    "filling_network",
    "load",
    "optimize",
    "read",
    "read_coordinates",
    "read_series",
    "simulate",
    "simulated_network",
    "sweep_chain",
    "sweep_filling",
    "sweep_sigma",
    "sweep_squares",
    "transform_coordinates",
    "trilateration_chain",
    "units",
    "with_candidates",
    "write",
]


def _load(name: str) -> _typing.Any:
    """Import a public name from its module when it is first asked for."""
    if name == "units":
        return _importlib.import_module("setka.units")
    for home, names in _HOMES.items():
        if name in names.split():
            module = _importlib.import_module(f"setka.{home}")
            _importlib.import_module("setka.support.field_docstrings").add_field_docstrings(module)
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'setka' has no attribute '{name}'")


if not _typing.TYPE_CHECKING:  # so that a type checker still reports a misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
