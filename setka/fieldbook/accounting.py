"""How a reader accounts for every record, field and setting of its format.

Each reader lists what it knows in a table. An entry is `Applied`, `Harmless` or `NotApplied`, and whatever is in no
table is treated as not applied. So a file cannot change a number without the user hearing of it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from setka.support.wording import listing


class Unused(str):
    """What a record is, if it holds no measurement that the job lacks: a remark, or the mean of other records."""


class Lost(Unused):
    """What a record is, if it holds a measurement that does not reach the adjustment. The verdict names it."""


@dataclass(frozen=True)
class Applied:
    """The reader uses the entry."""

    meaning: str


@dataclass(frozen=True)
class Harmless:
    """The entry cannot change a number."""

    why: str


@dataclass(frozen=True)
class NotApplied:
    """The entry would change a number, unless it has one of its neutral values."""

    name: str  # as it stands in a sentence, such as 'the EDM offset'
    remedy: str = ""
    neutral: tuple[float | str, ...] = (0.0,)  # words are in lower case
    settled_by: tuple[str, ...] = ()  # any of these options does what the setting asks for

    def is_neutral(self, value: str) -> bool:
        try:
            return float(value) in self.neutral
        except ValueError:
            return not value.strip() or value.strip().lower() in self.neutral


Entry = Applied | Harmless | NotApplied
Table = Mapping[str, Entry]

SCALE_FACTOR = NotApplied("the job's scale factor", "name the grid with --crs", (1.0,), ("crs",))
WITH_CURVATURE = ("curvature", "crs")  # the options under which the Earth's curvature is allowed for


class Finding(NamedTuple):
    """A setting that is not applied. Those that differ only in `value` are merged into one warning."""

    name: str
    text: str
    settled_by: tuple[str, ...] = ()
    text_if_settled: str = ""
    value: str = ""  # as the file has it

    def worded(self, values: Iterable[str]) -> str:
        """The text, with the setting's values after its name."""
        shown = listing(dict.fromkeys(value for value in values if value), 4)
        return self.text.replace(self.name, f"{self.name} ({shown})", 1) if shown else self.text


def finding_for(table: Table, noun: str, key: str, value: str = "") -> Finding | None:
    """What is to be said of one key of a file and its value; None if nothing is.

    `noun` is what the format calls its keys, such as 'word' or 'tag'.
    """
    entry = table.get(key)
    if entry is None:
        name = f"the {noun} {key[:40]}"
        return Finding(name, f"{name} is not known to Setka, and is not applied")
    if isinstance(entry, NotApplied) and not entry.is_neutral(value):
        return finding_of(entry, value)
    return None


def finding_of(entry: NotApplied, value: str) -> Finding:
    remedy = f"; {entry.remedy}" if entry.remedy else ""
    return Finding(entry.name, f"{entry.name} is not applied{remedy}", entry.settled_by, value=value.strip()[:40])


def entries(keys: str, entry: Entry) -> dict[str, Entry]:
    """The same entry for each of several keys, which are separated by spaces."""
    return dict.fromkeys(keys.split(), entry)
