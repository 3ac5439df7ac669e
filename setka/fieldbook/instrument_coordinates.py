"""Check a raw file's sights against the coordinates that the instrument computed from them.

The instrument applies its corrections to its own coordinates, but seldom to the sights that it records. So a
systematic difference between the two is the best evidence of a correction that the adjustment would lack.
"""

import math
from typing import NamedTuple

import numpy as np

from setka.fieldbook.accounting import WITH_CURVATURE, SettingWarning
from setka.fieldbook.recorder import Recorder
from setka.network.earth_radius import MEAN_RADIUS
from setka.support.arrays import Floats
from setka.units import mm, ppm

_FEWEST_SIGHTS = 2
_NOTABLE = 2.5 * mm  # rounding the coordinates and the distance to a millimetre cannot cause so much
_SMALLEST_CURVATURE = 0.1 * mm  # the last digit of a report
_USUAL_REFRACTION = 0.13
_REFRACTION_RANGE = (-0.3, 0.5)  # of the coefficients that an instrument may have been given
_SAME_SCALE = 5 * ppm
_CURVATURE = "the correction for curvature and refraction"


class _Trend(NamedTuple):
    """A difference that equals `coefficient · length ** power`."""

    power: int
    coefficient: float
    largest: float  # m, on the longest sight


def check_instrument_coordinates(book: Recorder) -> None:
    """Warn of corrections that the file asks for, or that the instrument's coordinates hold and its sights lack."""
    _warn_of_curvature_setting(book)
    if len(book.instrument_coordinates) < _FEWEST_SIGHTS:
        return
    sights, stations, targets = zip(*book.instrument_coordinates, strict=True)
    slope, zenith, horizontal, instrument_height, target_height = np.array(
        [(sight.slope, sight.zenith, sight.distance, sight.instrument_height, sight.target_height) for sight in sights]
    ).T
    length = np.where(np.isnan(horizontal), slope * np.abs(np.sin(zenith)), horizontal)
    rise = slope * np.cos(zenith) + instrument_height - target_height
    computed = np.array(targets) - np.array(stations)
    if trend := _trend(length, np.hypot(computed[:, 0], computed[:, 1]) - length, powers=(0, 1)):
        _warn_of_lengths(book, trend, sights[0].line)
    if trend := _trend(length, computed[:, 2] - rise, powers=(0, 2)):
        _warn_of_heights(book, trend, sights[0].line)


def _trend(length: Floats, difference: Floats, powers: tuple[int, ...]) -> _Trend | None:
    """The trend with one of these powers that best explains the differences, or None if none explains them.

    Lengths and differences are in metres. The fit uses medians, so that a few edited coordinates do not affect it.
    """
    known = np.isfinite(difference) & (length > 0)
    length = length[known]
    difference = difference[known]
    if len(length) < _FEWEST_SIGHTS:
        return None
    best = None
    least_scatter = math.inf
    for power in powers:
        term = length**power
        # Long sights show a coefficient best, so the median is weighted by the term.
        order = np.argsort(difference / term)
        weight_so_far = np.cumsum(term[order])
        coefficient = (difference / term)[order][np.searchsorted(weight_so_far, weight_so_far[-1] / 2)]
        explained = coefficient * term
        is_notable = np.abs(explained) > _NOTABLE
        if is_notable.sum() < _FEWEST_SIGHTS:
            continue
        scatter = float(np.quantile(np.abs(difference - explained), 0.75))
        relative_scatter = np.quantile(np.abs(difference / explained - 1)[is_notable], 0.75)
        if relative_scatter < 0.35 and scatter < least_scatter:
            best = _Trend(power, float(coefficient), float(np.abs(explained).max()))
            least_scatter = scatter
    return best


def _warn_of_lengths(book: Recorder, trend: _Trend, line: int) -> None:
    """Warn of a constant, or of a scale that the file's own scale factor does not explain."""
    comparison = "longer" if trend.coefficient > 0 else "shorter"
    start = "the instrument's own coordinates give distances that are"
    if trend.power == 0:
        text = (
            f"{start} {abs(trend.coefficient) / mm:.1f} mm {comparison} than its sights; the sights may lack a prism "
            "constant"
        )
        book.not_applied(SettingWarning("a constant in the instrument's own coordinates", text), line)
    elif abs(trend.coefficient - (book.scale_factor - 1)) > _SAME_SCALE:
        size = f"{start} {abs(trend.coefficient) / ppm:.0f} ppm {comparison} than its sights"
        size += f" (up to {trend.largest / mm:.0f} mm)"
        text = f"{size}; the sights may lack a correction for the atmosphere, or for a grid, which --crs applies"
        on_a_grid = f"{size}; unless that is the reduction to the grid, the sights lack a correction for the atmosphere"
        book.not_applied(SettingWarning("a scale in the instrument's own coordinates", text, ("crs",), on_a_grid), line)


def _warn_of_heights(book: Recorder, trend: _Trend, line: int) -> None:
    """Warn of curvature and refraction if the trend has their form and size, and otherwise of a wrong height."""
    refraction = 1 - 2 * MEAN_RADIUS * trend.coefficient
    if trend.power == 2 and _REFRACTION_RANGE[0] < refraction < _REFRACTION_RANGE[1]:
        if not book.curvature_line:
            text = (
                f"the instrument's own heights hold {_CURVATURE}, up to {trend.largest / mm:.0f} mm, and its sights "
                "do not; give --curvature"
            )
            book.not_applied(SettingWarning(_CURVATURE, text, WITH_CURVATURE), line)
        return
    comparison = "higher" if trend.coefficient > 0 else "lower"
    size = f"{'up to ' if trend.power else ''}{trend.largest / mm:.0f} mm {comparison}"
    text = (
        f"the instrument's own heights are {size} than its sights give; check the heights of the instrument and the "
        "targets"
    )
    book.not_applied(SettingWarning("an offset in the instrument's own heights", text), line)


def _warn_of_curvature_setting(book: Recorder) -> None:
    """Warn if the file asks for curvature and refraction, and they would show on its longest sight."""
    if not book.curvature_line:
        return
    lengths = [sight.slope * math.sin(sight.zenith) for sight in book.sights]
    longest = max((abs(length) for length in lengths if not math.isnan(length)), default=0.0)
    is_named = not math.isnan(book.refraction)
    effect = (1 - (book.refraction if is_named else _USUAL_REFRACTION)) * longest**2 / (2 * MEAN_RADIUS)
    if effect < _SMALLEST_CURVATURE:
        return
    flags = f"--curvature --refraction {book.refraction:g}" if is_named else "--curvature"
    text = (
        f"the file asks for {_CURVATURE}, which is {effect / mm:.1f} mm in height on its longest sight, and is not "
        f"applied; give {flags}"
    )
    book.not_applied(SettingWarning(_CURVATURE, text, WITH_CURVATURE), book.curvature_line)
