"""Write misclosures and blunders in the unit that suits them, for messages."""

from setka.network.kinds import ANGULAR, Kind
from setka.units import arcsec


def amount(kind: int, size: float) -> str:
    """A misclosure or a blunder of this kind of observation, given in metres or radians, as text with a unit."""
    if kind == Kind.PRIOR:
        return f"{size:+.3g}"
    if ANGULAR[kind]:
        return f"{size / arcsec:+.1f}″" if abs(size) < 3600 * arcsec else f"{size / arcsec / 3600:+.4f}°"
    return f"{size * 1000:+.1f} mm" if abs(size) < 1 else f"{size:+.3f} m"
