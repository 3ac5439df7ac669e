"""The record of a point or an observation that was left out of an adjustment."""

from collections.abc import Iterable
from dataclasses import dataclass

_MOST_LISTED = 3


@dataclass(frozen=True)
class Exclusion:
    """A point or an observation that was left out, and why."""

    subject: str
    """What was left out, in words, such as 'point P' or 'distance A → P'."""
    reason: str
    source: str = ""
    """Its file and line, if it was read from a file."""
    point: str | None = None
    """The point's id, if the subject is a point."""
    row: int | None = None
    """Its number among the result's observations, if the subject is an observation."""
    network_row: int | None = None
    """Its number among the network's observations. A mean has that of its first reading; a prior has None."""

    def __str__(self) -> str:
        return f"{_with_source(self)} is left out: {self.reason}"


class NeedsLostPoint(str):
    """The reason for leaving out an observation that is sound itself, but whose point was left out."""


def _with_source(exclusion: Exclusion) -> str:
    return f"{exclusion.subject} ({exclusion.source})" if exclusion.source else exclusion.subject


def merged_exclusions(exclusions: Iterable[Exclusion]) -> list[str]:
    """The exclusions as sentences. Many observations with the same reason share one sentence.

    Observations that were left out only because of their point come last, so that the causes are read first.
    """
    groups: dict[tuple[str | None, str], list[Exclusion]] = {}
    for exclusion in exclusions:
        groups.setdefault((exclusion.point, exclusion.reason), []).append(exclusion)
    sentences: list[str] = []
    for group in sorted(groups.values(), key=lambda group: isinstance(group[0].reason, NeedsLostPoint)):
        if len(group) <= _MOST_LISTED:
            sentences += map(str, group)
        else:
            first = ", ".join(map(_with_source, group[:_MOST_LISTED]))
            sentences.append(f"{first} and {len(group) - _MOST_LISTED:,} more are left out: {group[0].reason}")
    return sentences
