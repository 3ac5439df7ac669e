"""What the raw files of a job have to report, with like warnings merged across lines and files."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import PurePath
from typing import TypeVar

from setka.fieldbook.accounting import Finding
from setka.fieldbook.recorder import Recorder
from setka.network.omissions import Omissions, UnappliedSetting, places_in_files

Message = TypeVar("Message", bound=Hashable)


def warnings_of(books: Sequence[Recorder]) -> list[str]:
    return [f"{places}: {text}" for text, places in _places(books, lambda book: book.notes).items()]


def omissions_of(books: Sequence[Recorder]) -> Omissions:
    settings = []
    values: dict[Finding, list[str]] = {}
    for finding in (finding for book in books for finding in book.findings):
        values.setdefault(finding._replace(value=""), []).append(finding.value)
    for finding, places in _places(books, _findings_without_values).items():
        warning = f"{places}: {finding.worded(values[finding])}"
        if_settled = f"{places}: {finding.text_if_settled}" if finding.text_if_settled else ""
        settings.append(UnappliedSetting(finding.name, warning, finding.settled_by, if_settled))
    return Omissions(tuple(loss for book in books for loss in book.losses()), tuple(settings))


def _findings_without_values(book: Recorder) -> dict[Finding, list[int]]:
    merged: dict[Finding, list[int]] = {}
    for finding, lines in book.findings.items():
        merged.setdefault(finding._replace(value=""), []).extend(lines)
    return {finding: sorted(lines) for finding, lines in merged.items()}


def _places(
    books: Sequence[Recorder], messages_of: Callable[[Recorder], Mapping[Message, list[int]]]
) -> dict[Message, str]:
    """For each message, the files and lines that it is about."""
    lines: dict[Message, list[tuple[str, list[int]]]] = {}
    for book in books:
        for message, numbers in messages_of(book).items():
            lines.setdefault(message, []).append((book.name, numbers))
    return {message: places_in_files(places) for message, places in lines.items()}


def label_files(books: Sequence[Recorder]) -> None:
    """Give each file a short label of its own. Points that have no name are named after it and their line."""
    by_base_name: dict[str, list[Recorder]] = {}
    for book in books:
        by_base_name.setdefault(PurePath(book.name).name, []).append(book)
    for namesakes in by_base_name.values():
        paths = [PurePath(book.name).parts for book in namesakes]
        depth = 1
        while len({path[-depth:] for path in paths}) < len(set(paths)):
            depth += 1
        times_seen: dict[str, int] = {}
        for book, path in zip(namesakes, paths, strict=True):
            label = PurePath(*path[-depth:]).as_posix()
            times_seen[label] = times_seen.get(label, 0) + 1
            book.label = label if times_seen[label] == 1 else f"{label} #{times_seen[label]}"
