"""What a job's files contain but its network does not. The verdict names all of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from setka.support.phrases import phrase
from setka.support.wording import listing


@dataclass(frozen=True)
class LostRecords:
    """Measurements of one kind in one file that did not become observations."""

    file: str
    kind: str  # such as 'damaged line'
    count: int
    first_line: int = 0  # 0 where the records have no line

    def __str__(self) -> str:
        place = self.file
        if self.first_line:
            line = self.first_line
            place += phrase(", from line {line}", line=line) if self.count > 1 else phrase(", line {line}", line=line)
        return phrase("{kind} ({count:,} in {place})", kind=phrase(self.kind), count=self.count, place=place)


@dataclass(frozen=True)
class UnappliedSetting:
    """A setting of a file that could change a number, and that Setka does not apply by itself."""

    name: str  # such as 'the EDM offset'
    warning: str  # with the file, the line and the remedy
    settled_by: tuple[str, ...] = ()  # any of these options does what the setting asks for
    warning_if_settled: str = ""  # what remains to be said then

    def is_settled(self, options: Any) -> bool:
        """Whether the user has given an option that does what the setting asks for."""
        given = [getattr(options, name, None) for name in self.settled_by]
        # A plain number, such as one geoid height for the whole job, does not stand for a model.
        return any(value and not isinstance(value, float) for value in given)


@dataclass(frozen=True)
class Omissions:
    """The records and the settings that the readers could not use."""

    records: tuple[LostRecords, ...] = ()
    settings: tuple[UnappliedSetting, ...] = ()

    def __add__(self, other: "Omissions") -> "Omissions":
        records = dict.fromkeys((*self.records, *other.records))
        settings = dict.fromkeys((*self.settings, *other.settings))
        return Omissions(tuple(records), tuple(settings))

    def warnings(self, options: Any = None) -> list[str]:
        """The warnings of the settings. An option that was given already is not advised."""
        texts = [
            setting.warning_if_settled if setting.is_settled(options) else setting.warning for setting in self.settings
        ]
        return [text for text in texts if text]

    def unapplied_names(self, options: Any) -> list[str]:
        """The names of the settings that no option has settled, each once."""
        return list(dict.fromkeys(setting.name for setting in self.settings if not setting.is_settled(options)))


def places_in_files(lines_by_file: Sequence[tuple[str, Sequence[int]]]) -> str:
    """List lines by their files: 'a.gsi, line 3, line 4; b.gsi, line 9'. A long list ends in a count."""
    most_files = 3
    most_lines = 8 if len(lines_by_file) == 1 else 3
    places = [
        f"{file}, {listing((f'line {line}' for line in dict.fromkeys(lines)), most_lines)}"
        for file, lines in lines_by_file[:most_files]
    ]
    if len(lines_by_file) > most_files:
        places.append(f"and {len(lines_by_file) - most_files} more of the files")
    return "; ".join(places)
