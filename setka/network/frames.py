"""What a network's files say about the reference frames, epochs and velocities of its geocentric data."""

from dataclasses import dataclass
from typing import NamedTuple

from setka.support.arrays import Floats


class Label(NamedTuple):
    """A reference frame and an epoch, as a file spells them. Either is '' if the file does not say."""

    frame: str
    epoch: str


@dataclass(frozen=True)
class StationSolutions:
    """The solutions of a SINEX file. A site has several if it has jumped, as in an earthquake.

    The network has them at the file's own epoch. This is what it takes to move them to another.
    """

    file: str
    names: list[str]  # of each solution's point
    sites: list[str]  # the name of each solution's site, which its last solution has too
    valid_from: Floats  # in years; NaN if the file does not say
    epochs: Floats  # of the positions, in years; NaN for a solution without a velocity
    positions: Floats  # (solutions, 3), geocentric, in metres
    velocities: Floats  # in metres a year
    covariance: Floats  # of all the positions, followed by all the velocities
