"""The limits that a job is held to, each with the document that sets it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from setka.planning.standards import Standard
from setka.support.errors import InputError
from setka.support.phrases import phrase

# A flag's limit also replaces these limits of a standard, which refine it.
_REFINEMENTS = {"max_angular": "max_triangle", "max_loop": "max_section"}


@dataclass(frozen=True)
class Limit:
    """One limit, in metres and radians. Its `document` is '' if the user gave it."""

    value: float
    document: str = ""
    is_confirmed: bool = True

    @property
    def source(self) -> str:
        if not self.document:
            return phrase("the job's own limit")
        return (
            self.document
            if self.is_confirmed
            else phrase("{document}; this limit is unconfirmed", document=self.document)
        )


def limits_of(given: Mapping[str, float | None], standards: Sequence[Standard]) -> dict[str, Limit]:
    """The limits by name. Those that the user has `given` override the standards, which must not overlap."""
    limits: dict[str, Limit] = {}
    for standard in standards:
        for name, value in standard.limits.items():
            if name in limits:
                raise InputError(f"both {limits[name].document} and {standard.document} set {name}; choose one of them")
            limits[name] = Limit(value, standard.document, name not in standard.unconfirmed)
    for name, given_value in given.items():
        if given_value is not None:
            limits[name] = Limit(given_value)
            limits.pop(_REFINEMENTS.get(name, ""), None)
    return limits
