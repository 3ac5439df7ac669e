"""The flags that describe an instrument. In Python they are together one `Instrument`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from setka.network.given import given_names, set_given
from setka.network.instrument import Instrument
from setka.options.declaration import INSTRUMENT, Option
from setka.options.values import DistanceSigma, Number, Text
from setka.units import arcsec, mm, ppm


@dataclass(frozen=True, kw_only=True)
class InstrumentOption(Option):
    """A flag that sets one or two fields of an `Instrument`."""

    parts: Mapping[str, float] = field(default_factory=dict)  # the fields of `Instrument` that it sets, with units
    resets: tuple[str, ...] = ()  # fields that refine those parts, and go back to their defaults with them


def _declared(
    name: str, type: Text, help: str, without: str, resets: tuple[str, ...] = (), **parts: float
) -> InstrumentOption:
    return InstrumentOption(name, type, INSTRUMENT, help, without=without, parts=parts, resets=resets)


_REQUIRED = "It has no default."
_SECONDS = Number("SEC", unit="seconds")
_MILLIMETRES = Number("MM", unit="millimetres")
_DECLARED = (
    _declared(
        "distance_sigma",
        DistanceSigma(),
        "Give distances this sigma, in millimetres and ppm, such as 2+2ppm.",
        _REQUIRED,
        distance=mm,
        per_length=ppm,
    ),
    _declared(
        "angle_sigma",
        _SECONDS,
        "Give each direction and azimuth this sigma.",
        _REQUIRED,
        ("angle", "azimuth"),
        direction=arcsec,
    ),
    _declared(
        "zenith_sigma", _SECONDS, "Give zenith angles this sigma.", "The default is --angle-sigma.", zenith=arcsec
    ),
    _declared(
        "centring_sigma",
        _MILLIMETRES,
        "Allow for this centring error of the instrument and of each target.",
        "The default is 0.",
        ("target_centring",),
        centring=mm,
    ),
    _declared(
        "height_sigma",
        _MILLIMETRES,
        "Allow for this error in the height of the instrument and of each target.",
        "The default is 0.",
        height=mm,
    ),
    _declared("levelling_sigma", _MILLIMETRES, "Give levelling this sigma over 1 km.", _REQUIRED, levelling=mm),
    _declared(
        "vector_sigma",
        DistanceSigma(),
        "Give each component of a vector this sigma, in millimetres and ppm, such as 5+1ppm.",
        _REQUIRED,
        vector=mm,
        vector_per_length=ppm,
    ),
)
INSTRUMENT_OPTIONS = {declared.name: declared for declared in _DECLARED}


def instrument_from(flags: Mapping[str, Any]) -> Instrument | None:
    """The instrument that these flags describe; None if they say nothing of one."""
    parts: dict[str, float] = {}
    for name, declared in INSTRUMENT_OPTIONS.items():
        if name in flags:
            values = flags[name] if isinstance(flags[name], tuple) else (flags[name],)
            parts |= {part: value * unit for (part, unit), value in zip(declared.parts.items(), values, strict=True)}
    return Instrument(**parts) if parts else None


def overridden_instrument(base: Instrument, overriding: Instrument, parts: Collection[str]) -> Instrument:
    """`base`, with these parts taken from `overriding`.

    The parts that one flag sets, such as 2 mm + 2 ppm, go together.
    """
    taken = set(parts)
    for declared in INSTRUMENT_OPTIONS.values():
        if not declared.parts.keys().isdisjoint(parts):
            taken |= {*declared.parts, *declared.resets}
    changed = replace(base, **{part: getattr(overriding, part) for part in taken})
    return set_given(changed, given_names(overriding))


def as_a_default(instrument: Instrument) -> Instrument:
    """A copy for a file to hold. None of its parts counts as given by the caller."""
    return set_given(replace(instrument), frozenset())
