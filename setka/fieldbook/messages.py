"""Gather the warnings of a job's raw files, and merge those that are alike across lines and files."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import PurePath
from typing import TypeVar

from setka.fieldbook.accounting import SettingWarning
from setka.fieldbook.recorder import Recorder
from setka.network.omissions import Omissions, UnappliedSetting, places_in_files

Message = TypeVar("Message", bound=Hashable)


def warnings_of(books: Sequence[Recorder]) -> list[str]:
    """The files' warnings, each once, with the places that it applies to."""
    return [f"{places}: {text}" for text, places in _places(books, lambda book: book.notes).items()]


def omissions_of(books: Sequence[Recorder]) -> Omissions:
    """The files' lost records and unapplied settings, for the verdict."""
    settings = []
    values: dict[SettingWarning, list[str]] = {}
    for setting_warning in (setting_warning for book in books for setting_warning in book.setting_warnings):
        values.setdefault(setting_warning._replace(value=""), []).append(setting_warning.value)
    for setting_warning, places in _places(books, _setting_warnings_without_values).items():
        warning = f"{places}: {setting_warning.text_with_values(values[setting_warning])}"
        if_settled = f"{places}: {setting_warning.text_if_settled}" if setting_warning.text_if_settled else ""
        settings.append(UnappliedSetting(setting_warning.name, warning, setting_warning.settled_by, if_settled))
    return Omissions(tuple(loss for book in books for loss in book.losses()), tuple(settings))


def _setting_warnings_without_values(book: Recorder) -> dict[SettingWarning, list[int]]:
    merged: dict[SettingWarning, list[int]] = {}
    for setting_warning, lines in book.setting_warnings.items():
        merged.setdefault(setting_warning._replace(value=""), []).extend(lines)
    return {setting_warning: sorted(lines) for setting_warning, lines in merged.items()}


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
