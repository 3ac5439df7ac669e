"""How a reader accounts for every record, field and setting of its format.

Each reader lists the keys that it knows in a table, as `Applied`, `Harmless` or `NotApplied`. A key that is in no table
counts as not applied. So nothing in a file can change a number without the user hearing of it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from setka.support.wording import listing


class Unused(str):
    """The kind of a record that holds no measurement which the job lacks, such as a remark or a mean of other
    records.
    """


class Lost(Unused):
    """The kind of a record that holds a measurement which does not reach the adjustment. The verdict names it."""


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
        """Whether the setting changes nothing when it has this value. An empty value is neutral."""
        try:
            return float(value) in self.neutral
        except ValueError:
            return not value.strip() or value.strip().lower() in self.neutral


Entry = Applied | Harmless | NotApplied
Table = Mapping[str, Entry]

SCALE_FACTOR = NotApplied("the job's scale factor", "name the grid with --crs", (1.0,), ("crs",))
WITH_CURVATURE = ("curvature", "crs")  # the options under which the Earth's curvature is allowed for


class SettingWarning(NamedTuple):
    """A warning that a setting is not applied. Warnings that differ only in `value` are merged into one."""

    name: str
    text: str
    settled_by: tuple[str, ...] = ()  # any of these options does what the setting asks for
    text_if_settled: str = ""  # what remains to be said if one of them is given
    value: str = ""  # as the file has it

    def text_with_values(self, values: Iterable[str]) -> str:
        """The text, with the setting's values after its name."""
        shown = listing(dict.fromkeys(value for value in values if value), 4)
        return self.text.replace(self.name, f"{self.name} ({shown})", 1) if shown else self.text


def warning_for_key(table: Table, noun: str, key: str, value: str = "") -> SettingWarning | None:
    """The warning that a key of a file calls for when it has this value, or None if it calls for none.

    `noun` is what the format calls its keys, such as 'word' or 'tag'.
    """
    entry = table.get(key)
    if entry is None:
        name = f"the {noun} {key[:40]}"
        return SettingWarning(name, f"{name} is not known to Setka, and is not applied")
    if isinstance(entry, NotApplied) and not entry.is_neutral(value):
        return not_applied_warning(entry, value)
    return None


def not_applied_warning(entry: NotApplied, value: str) -> SettingWarning:
    remedy = f"; {entry.remedy}" if entry.remedy else ""
    return SettingWarning(
        entry.name, f"{entry.name} is not applied{remedy}", entry.settled_by, value=value.strip()[:40]
    )


def entries(keys: str, entry: Entry) -> dict[str, Entry]:
    """The same entry for each of several keys, which are separated by spaces."""
    return dict.fromkeys(keys.split(), entry)
