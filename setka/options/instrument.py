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


def _declared(name: str, type: Text, help: str, resets: tuple[str, ...] = (), **parts: float) -> InstrumentOption:
    return InstrumentOption(name, type, INSTRUMENT, help, parts=parts, resets=resets)


_SECONDS = Number("SEC", unit="seconds")
_MILLIMETRES = Number("MM", unit="millimetres")
_DECLARED = (
    _declared(
        "distance_sigma", DistanceSigma(), "The sigma of a distance, such as 2+2ppm.", distance=mm, per_length=ppm
    ),
    _declared(
        "angle_sigma", _SECONDS, "The sigma of one direction or azimuth.", ("angle", "azimuth"), direction=arcsec
    ),
    _declared("zenith_sigma", _SECONDS, "The sigma of a zenith angle, if it is not a direction's.", zenith=arcsec),
    _declared(
        "centring_sigma",
        _MILLIMETRES,
        "The centring error of the instrument and of each target.",
        ("target_centring",),
        centring=mm,
    ),
    _declared("height_sigma", _MILLIMETRES, "The sigma of the instrument's height and of each target's.", height=mm),
    _declared("levelling_sigma", _MILLIMETRES, "The sigma of levelling over 1 km.", levelling=mm),
    _declared(
        "vector_sigma",
        DistanceSigma(),
        "The sigma of each component of a vector, such as 5+1ppm.",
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
