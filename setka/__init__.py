"""Least-squares adjustment and accuracy design of geodetic networks.

The names in `__all__`, and `setka.units`, are the public interface. Every other module is private.
They are imported on first use, so that `setka --help` does not wait for NumPy and Numba.
"""

import importlib as _importlib
import typing as _typing

from setka._version import __version__

if _typing.TYPE_CHECKING:
    from setka import units
    from setka._errors import ConvergenceError, DatumError, InputError, SetkaError, UnsolvableError
    from setka.adjustment.observations import ObservationResults
    from setka.adjustment.points import Ellipse, Point, PointResults
    from setka.adjustment.result import Result
    from setka.adjustment.run import adjust, design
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
    from setka.engine.options import Options
    from setka.engine.scope import Exclusion
    from setka.network.instrument import Instrument
    from setka.network.network import Network
    from setka.quality.budget import Budget
    from setka.quality.groups import Group
    from setka.quality.loops import Loop
    from setka.quality.statistics import GlobalTest

_HOMES = {
    "_errors": "ConvergenceError DatumError InputError SetkaError UnsolvableError",
    "adjustment.observations": "ObservationResults",
    "adjustment.points": "Ellipse Point PointResults",
    "adjustment.result": "Result",
    "adjustment.run": "adjust design",
    "engine.functions": "Angle Azimuth Coordinate Distance Function HeightDifference Linear ShiftAcross ShiftAlong SlopeDistance",
    "engine.options": "Options",
    "engine.scope": "Exclusion",
    "network.instrument": "Instrument",
    "network.network": "Network",
    "quality.budget": "Budget",
    "quality.groups": "Group",
    "quality.loops": "Loop",
    "quality.statistics": "GlobalTest",
}

__all__ = [
    "Angle",
    "Azimuth",
    "Budget",
    "ConvergenceError",
    "Coordinate",
    "DatumError",
    "Distance",
    "Ellipse",
    "Exclusion",
    "Function",
    "GlobalTest",
    "Group",
    "HeightDifference",
    "InputError",
    "Instrument",
    "Linear",
    "Loop",
    "Network",
    "ObservationResults",
    "Options",
    "Point",
    "PointResults",
    "Result",
    "SetkaError",
    "ShiftAcross",
    "ShiftAlong",
    "SlopeDistance",
    "UnsolvableError",
    "__version__",
    "adjust",
    "design",
    "units",
]


def _load(name: str) -> _typing.Any:
    if name == "units":
        return _importlib.import_module("setka.units")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(_importlib.import_module(f"setka.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'setka' has no attribute '{name}'")


if not _typing.TYPE_CHECKING:  # so that a type checker still reports a misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
