"""The record of a point or an observation that was left out of an adjustment."""

from collections.abc import Iterable
from dataclasses import dataclass

_MOST_LISTED = 3


@dataclass(frozen=True)
class Exclusion:
    """A point or an observation that was left out, and why."""

    subject: str
    """In words, such as 'point P' or 'distance A → P'."""
    reason: str
    source: str = ""
    """File and line, if it was read from a file."""
    point: str | None = None
    """The point's id, if the subject is a point."""
    row: int | None = None
    """Its number among the result's observations, if the subject is an observation."""
    network_row: int | None = None
    """Its number among the network's observations. Of a mean, that of its first reading; None for a prior."""

    def __str__(self) -> str:
        return f"{self.subject}{f' ({self.source})' if self.source else ''} is left out: {self.reason}"


def merged_exclusions(exclusions: Iterable[Exclusion]) -> list[str]:
    """As sentences, with one for all observations that share a reason. What only follows from a lost point is last."""
    groups: dict[tuple[str | None, str], list[Exclusion]] = {}
    for exclusion in exclusions:
        groups.setdefault((exclusion.point, exclusion.reason), []).append(exclusion)
    lost_points = {f"it needs {point}" for point, _ in groups if point is not None}
    sentences: list[str] = []
    for group in sorted(groups.values(), key=lambda group: group[0].reason in lost_points):
        if len(group) <= _MOST_LISTED:
            sentences += map(str, group)
        else:
            first = ", ".join(
                f"{item.subject}{f' ({item.source})' if item.source else ''}" for item in group[:_MOST_LISTED]
            )
            sentences.append(f"{first} and {len(group) - _MOST_LISTED:,} more are left out: {group[0].reason}")
    return sentences
