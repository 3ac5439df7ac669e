"""Which points of different epochs are the same mark. Only equal names and the user's own word say so."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from setka.network.arguments import Ids, as_names
from setka.support.errors import InputError
from setka.support.times import as_date
from setka.support.wording import listing, normalised_name, suggestion

_TURNING_POINT = re.compile(r".* \(.+:[0-9]+\)'?")  # as a line of levels names it, after its file and line
_RESET = re.compile(r"(.+)@([0-9]{1,6}|[0-9]+[-.][0-9]+[-.][0-9].*)")


@dataclass(frozen=True)
class Identities:
    """What the user has said about names that change, and about marks that were set anew."""

    links: Mapping[str, str]  # a mark's name by its other one
    resets: Mapping[str, Sequence[int]]  # the epochs, ascending from 0, in which a name begins to stand for a new mark

    @classmethod
    def of(
        cls, link: Mapping[str, str] | Ids, reset: Ids, ids: Sequence[Collection[str]], dates: Sequence[datetime] | None
    ) -> Self:
        """Check and parse the options `link` and `reset`. `ids` holds the point ids of each epoch."""
        known = (
            {name for epoch_ids in ids for name in epoch_ids}
            if len(as_names("reset", reset)) or _texts(link)
            else set()
        )
        links = dict(_link(text, known) for text in _texts(link))
        if chained := links.keys() & links.values():
            raise InputError(f"link {min(chained)}: give every other name of a mark the same one to go by")
        for number, epoch_ids in enumerate(ids if links else (), 1):
            linked = [links.get(name, name) for name in {*links, *links.values()} if name in epoch_ids]
            if twice := [name for name in linked if linked.count(name) > 1]:
                raise InputError(f"link: epoch {number} has {twice[0]} under two names, so they are two marks")
        resets: dict[str, set[int]] = {}
        for text in as_names("reset", reset):
            name, epochs = _reset(text, known, len(ids), dates)
            resets.setdefault(links.get(name, name), set()).update(epochs)
        return cls(links, {name: sorted(starts) for name, starts in resets.items()})

    def marks(self, epoch: int, ids: Sequence[str], has_raw_files: bool) -> list[str]:
        """The name of the mark that each of an epoch's points is. One that was set anew in epoch 3 goes on as 'P@3'."""
        names = [self.links.get(name, name) for name in ids] if self.links else list(ids)
        since = {
            name: starts[count - 1] for name, starts in self.resets.items() if (count := bisect_right(starts, epoch))
        }
        if has_raw_files:
            since |= {name: epoch for name in names if _TURNING_POINT.fullmatch(name)}
        return [f"{name}@{since[name] + 1}" if since.get(name) else name for name in names] if since else names

    def successions(self) -> list[list[str]]:
        """For each point that was set anew, the names of its marks in order of time."""
        return [[name, *(f"{name}@{start + 1}" for start in starts)] for name, starts in self.resets.items()]

    def is_reset(self, mark: str) -> bool:
        """Whether a mark is one of a point that was set anew."""
        return mark in self.resets or mark.rpartition("@")[0] in self.resets


def _texts(link: Mapping[str, str] | Ids) -> list[str]:
    return [f"{name}={other}" for name, other in link.items()] if isinstance(link, Mapping) else as_names("link", link)


def _link(text: str, known: Collection[str]) -> tuple[str, str]:
    """Parse NEW=OLD. Both names must be `known`."""
    name, _, other = map(str.strip, text.partition("="))
    if not name or not other or name == other:
        raise InputError(f"link '{text}': write the new name and the old one, like P7A=P7")
    for either in (name, other):
        if either not in known:
            raise InputError(f"link {text}: no epoch has a point '{either}'{suggestion(either, sorted(known))}")
    return name, other


def _reset(
    text: str, known: Collection[str], count: int, dates: Sequence[datetime] | None
) -> tuple[str, Collection[int]]:
    """Parse NAME@EPOCH, NAME@DATE, or NAME for every epoch.

    Returns the name and the epochs, counted from 0, in which it is new.
    """
    match = None if text in known else _RESET.fullmatch(text)
    name = match[1] if match else text
    if name not in known:
        raise InputError(f"reset {text}: no epoch has a point '{name}'{suggestion(name, sorted(known))}")
    if not match:
        return name, range(1, count)
    if match[2].isdecimal():
        first = int(match[2]) - 1
    elif dates:
        first = bisect_left(dates, as_date(match[2]))
    else:
        raise InputError(f"reset {text}: the epochs have no dates, so give the epoch's number after @")
    if not 1 <= first < count:
        raise InputError(
            f"reset {text}: after @ comes the first epoch with the new mark, from 2 to {count}, or its date"
        )
    return name, [first]


def is_temporary(mark: str) -> bool:
    """Whether a mark is a turning point of a line of levels, which no other epoch has."""
    return bool(_TURNING_POINT.fullmatch(re.sub(r"@[0-9]+$", "", mark)))


def lookalikes(single: Mapping[str, int]) -> list[str]:
    """A warning about names that each occur in one epoch only, and differ just in their spelling."""
    first: dict[str, str] = {}
    pairs = []
    for name, epoch in single.items():
        other = first.setdefault(normalised_name(name), name)
        if single[other] != epoch:
            pairs.append(f"{name}={other}")
    if not pairs:
        return []
    return [f"names that look alike are taken for different marks; if they are one, --link {listing(pairs, 5)}"]
