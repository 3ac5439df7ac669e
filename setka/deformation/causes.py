"""The changes of the instrument and of the air that differ between epochs, and look like movement."""

from enum import Flag, auto


class Cause(Flag):
    """A set of such changes. A free network cannot see them, but the stable points can."""

    NONE = 0
    SCALE = auto()  # of all lengths
    REFRACTION = auto()  # its coefficient
    TILT = auto()  # of the only station


FLAGS = {Cause.SCALE: "--free-scale", Cause.REFRACTION: "--estimate refraction", Cause.TILT: "--estimate tilt"}


def cause_words(causes: Cause) -> str:
    """The names of the causes, such as 'scale and tilt'."""
    return " and ".join(str(cause.name).lower() for cause in causes)
