"""Frozen dataclasses that know which of their fields were given, even where a value equals the default."""

from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, fields
from functools import wraps
from typing import Any, NamedTuple, TypeVar


class _Origin(NamedTuple):
    """What an object's caller gave, and the values that its fields had when it was made."""

    given: frozenset[str]
    values: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class KnowsWhatWasGiven:
    """The base of such a class, which must also be decorated with `recording_what_was_given`.

    This lets an option that the user typed override a job file, even when it is typed with its default value.
    """

    # `dataclasses.replace` passes every field to the constructor, and `_origin` with them. So a copy can tell the
    # fields that were changed from those that were only carried over.
    _origin: InitVar[Any] = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Renew `_origin`, which must hold the very objects that the fields hold. Unpickling makes new ones."""
        vars(self).update({"_origin": _Origin(frozenset(), {})} | state)
        set_given(self, given_names(self))


Recorded = TypeVar("Recorded", bound=KnowsWhatWasGiven)


def recording_what_was_given(cls: type[Recorded]) -> type[Recorded]:
    """Wrap a dataclass's constructor so that it notes which keywords it received."""
    construct: Callable[..., None] = cls.__init__

    @wraps(construct)
    def construct_and_record(self: Recorded, *, _origin: _Origin | None = None, **values: Any) -> None:
        construct(self, **values)
        given = set(values)
        if _origin is not None:
            given = {name for name in given if name in _origin.given or values[name] is not _origin.values[name]}
        set_given(self, frozenset(name for name in given if values[name] is not None))

    cls.__init__ = construct_and_record  # type: ignore[method-assign,assignment]
    return cls


def given_names(subject: KnowsWhatWasGiven) -> frozenset[str]:
    """The fields that were passed to the constructor. Passing None is the same as passing nothing."""
    origin: _Origin = vars(subject)["_origin"]
    return origin.given


def stated_names(subject: KnowsWhatWasGiven) -> frozenset[str]:
    """The fields that were given, and any others that differ from their defaults."""
    changed = {field.name for field in fields(subject) if getattr(subject, field.name) != field.default}
    return given_names(subject) | changed


def set_given(subject: Recorded, names: frozenset[str]) -> Recorded:
    """Declare which fields count as given. This is for an object that was just made by merging others."""
    values = {name: value for name, value in vars(subject).items() if name != "_origin"}
    object.__setattr__(subject, "_origin", _Origin(names, values))
    return subject
