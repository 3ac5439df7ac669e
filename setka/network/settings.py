"""What a file says about its network, beyond points and observations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from setka.support.arrays import Floats, Indices

AXES_NAMES = ("ne", "sw", "es", "wn", "en", "nw", "se", "ws")
_COMPASS = {"n": (1, 0, 0), "s": (-1, 0, 0), "e": (0, 1, 0), "w": (0, -1, 0)}


@dataclass(frozen=True)
class Conventions:
    """The policies in which a job from GNU Gama differs, so that it gives Gama's numbers."""

    keeps_heights_without_positions: bool = True  # of a point whose horizontal position cannot be determined
    warns_of_geocentric_values: bool = True  # Gama's x, y and z may well be geocentric
    estimates_face_errors: bool = True  # where readings in both faces show a collimation or an index error
    scales_by_zero_without_redundancy: bool = False  # in Gama's result XML, whose readers expect that


GAMA_CONVENTIONS = Conventions(
    keeps_heights_without_positions=False,
    warns_of_geocentric_values=False,
    estimates_face_errors=False,
    scales_by_zero_without_redundancy=True,
)


@dataclass(frozen=True)
class Settings:
    """The conventions and defaults that a network's files declare."""

    title: str = ""
    axes: str = "ne"  # compass directions of +x and +y in the user's files
    clockwise: bool = True
    gon: bool = False  # reports show gon and cc, not degrees and seconds
    scale: str | None = None  # which variance factor scales the precision, as in `Options.scale`
    confidence: float | None = None
    unit_sigma: float = 1.0  # Gama's sigma-apr; it only scales what its result XML shows
    covariance_band: int = -1  # of Gama's result XML; negative for the full matrix
    conventions: Conventions = field(default_factory=Conventions)
    along_marks: bool = False  # sigmas of slope distances and zenith angles are those of the mark-to-mark values
    length_unit: str = "m"  # the unit of coordinates and lengths in reports
    true_at_any_height: bool = False  # curvature reduces no length to a common height, as in STAR*NET
    needs_grid: str = ""  # the job's own name for a grid that the user must still give
    on_ellipsoid: bool = False  # adjust on the ellipsoid, even if no observation or point calls for that
    epoch: str = ""  # the epoch of the geocentric records, if they all have the same
    has_raw_files: bool = False
    has_planned_lines: bool = False  # a STAR*NET file has lines without values, which an adjustment leaves out
    assumed_metres: bool = False  # a table has lengths that name no unit, and nothing said which they are in
    keeps_instruments: bool = False  # a caller's instrument applies only to the observations that have none
    options: Mapping[str, Any] = field(default_factory=dict)  # defaults for fields of `Options`

    @property
    def to_file_axes(self) -> Floats:
        """The matrix that turns north, east and up into the file's x, y and z."""
        return np.array([_COMPASS[self.axes[0]], _COMPASS[self.axes[1]], (0, 0, 1)], float)

    @property
    def axis_order(self) -> Indices:
        """For each axis of the file, whether it runs along north (0), east (1) or up (2)."""
        return np.asarray(np.abs(self.to_file_axes).argmax(axis=1))

    @property
    def axis_signs(self) -> Floats:
        """For each axis of the file, -1 if it points south or west, and otherwise 1."""
        return np.asarray(self.to_file_axes.sum(axis=1))

    @property
    def sense(self) -> float:
        """1 if the file's angles turn clockwise, and otherwise -1."""
        return 1.0 if self.clockwise else -1.0

    @property
    def x_azimuth(self) -> float:
        """The azimuth of the file's +x axis, in radians."""
        north, east, _ = _COMPASS[self.axes[0]]
        return float(np.arctan2(east, north))

    @property
    def angles_turn_from_x_to_y(self) -> bool:
        """Whether the file's angles turn from its +x towards its +y."""
        return (self.axes in AXES_NAMES[:4]) == self.clockwise
