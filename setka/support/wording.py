"""Phrases for messages: lists, counts, and suggestions for a misspelt name."""

import difflib
import re
from collections.abc import Iterable, Sequence

from setka.support.phrases import counted_phrase, joined, phrase

_LOOKALIKES = str.maketrans("авекмнорстухol", "abekmh0pctyx01", " -_.")


def listing(names: Iterable[object], most: int = 10) -> str:
    """Join at most `most` names with commas, and count the others: 'A, B, C and 7 more'."""
    words = [str(name) for name in names]
    shown = joined(", ", words[:most])
    return phrase("{names} and {count} more", names=shown, count=len(words) - most) if len(words) > most else shown


def printable(text: str) -> str:
    """Replace control characters, so that a name from a file cannot send commands to the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def counted(number: int, noun: str) -> str:
    """A number with its noun in the singular or plural: '1 point', '1,200 points'."""
    return counted_phrase(f"{number:,} {noun}{'' if number == 1 else 's'}", number, noun)


def normalised_name(name: str) -> str:
    """A name without its case, separators and leading zeros, and with look-alike letters (O and 0) made equal."""
    return name.casefold().translate(_LOOKALIKES).lstrip("0")


def nearest_name(name: str, names: Sequence[str]) -> str | None:
    """The one among `names` that the user most likely meant by `name`, or None if none is close."""
    by_normalised_name = {normalised_name(other): other for other in names if other != name}
    wanted = normalised_name(name)
    if wanted in by_normalised_name:
        return by_normalised_name[wanted]
    close = difflib.get_close_matches(wanted[:100], by_normalised_name, n=1, cutoff=0.65)
    return by_normalised_name[close[0]] if close else None


def suggestion(name: str, names: Sequence[str]) -> str:
    """The ending of a message about an unknown name: "; did you mean 'BM1'?", or nothing."""
    near = nearest_name(name, names)
    return f"; did you mean '{near}'?" if near else ""
