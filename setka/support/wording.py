"""Phrases for messages: lists, counts, and suggestions for a misspelt name."""

import difflib
import re
from collections.abc import Iterable, Sequence

_LOOKALIKES = str.maketrans("авекмнорстухol", "abekmh0pctyx01", " -_.")


def listing(names: Iterable[object], most: int = 10) -> str:
    """'A, B, C and 7 more'."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def printable(text: str) -> str:
    """Names come from files, and must not steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def skeleton(name: str) -> str:
    """What is left of a name without case, separators and look-alike letters (O and 0, Cyrillic А)."""
    return name.casefold().translate(_LOOKALIKES).lstrip("0")


def nearest_name(name: str, names: Sequence[str]) -> str | None:
    by_skeleton = {skeleton(other): other for other in names if other != name}
    wanted = skeleton(name)
    if wanted in by_skeleton:
        return by_skeleton[wanted]
    close = difflib.get_close_matches(wanted[:100], by_skeleton, n=1, cutoff=0.65)
    return by_skeleton[close[0]] if close else None


def suggestion(name: str, names: Sequence[str]) -> str:
    near = nearest_name(name, names)
    return f"; did you mean '{near}'?" if near else ""
