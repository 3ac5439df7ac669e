"""The form of options. Its fields, the reading of their values and the equivalent command all follow from the
options' declarations.
"""

import shlex
from argparse import ArgumentTypeError
from collections.abc import Mapping
from typing import Any

from setka.options import parsing
from setka.options.adjusting import Options
from setka.options.declaration import Option, sections_for
from setka.options.merging import FLAG_OPTIONS, in_python
from setka.options.values import Choice, Names, Repeated, Switch
from setka.support.errors import InputError

_USUAL = {
    "adjust": (
        "distance_sigma",
        "angle_sigma",
        "centring_sigma",
        "levelling_sigma",
        "crs",
        "free",
        "blunders",
        "standard",
    ),
    "design": (
        "control",
        "distance_sigma",
        "angle_sigma",
        "centring_sigma",
        "max_position",
        "min_redundancy",
        "standard",
    ),
}
_ONLY_FOR_SCRIPTS = ("check",)


def form_sections(command: str) -> list[dict[str, Any]]:
    """The headings of the form with their fields. The usual options come first."""
    usual = _USUAL[command]
    sections = [{"title": "usual", "fields": [_field(FLAG_OPTIONS[name]) for name in usual]}]
    for section in sections_for(command):
        fields = [
            _field(declared)
            for name, declared in FLAG_OPTIONS.items()
            if declared.section is section
            and declared.is_taken_by(command)
            and name not in (*usual, *_ONLY_FOR_SCRIPTS)
        ]
        if fields:
            sections.append({"title": section.title, "fields": fields})
    return sections


def _field(declared: Option) -> dict[str, Any]:
    kind = "text"
    if isinstance(declared.type, Switch):
        kind = "switch"
    elif isinstance(declared.type, Repeated) and not isinstance(declared.type, Names):
        kind = "lines"
    return {
        "name": declared.name,
        "label": declared.name.replace("_", " "),
        "kind": kind,
        "choices": list(declared.type.words) if isinstance(declared.type, Choice) else None,
        "pattern": declared.type.metavar,
        "help": declared.flag_help(),
    }


def value_from(name: str, text: str) -> Any:
    """The value of a flag from the text of its field, or None for an empty one. Raises an `InputError`."""
    if name not in FLAG_OPTIONS:
        raise InputError(f"there is no option '{name[:60]}'")
    declared = FLAG_OPTIONS[name]
    if not text.strip():
        return None
    value: Any
    try:
        if isinstance(declared.type, Names):
            value = [item for item in parsing.names(text) if item]
        elif isinstance(declared.type, Repeated):
            value = [line.strip() for line in text.splitlines() if line.strip()]
        else:
            value = declared.type.from_text(text.strip())
    except ArgumentTypeError as error:
        raise InputError(f"{declared.flag}: {error}") from None
    if isinstance(declared.type, Choice):
        declared.type.checked(declared.flag, value)
    Options(**in_python({name: value}))  # so that a value out of range is refused before it is kept
    return value


def text_of(name: str, value: Any) -> str:
    """The inverse of `value_from`."""
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, list):
        return (", " if isinstance(FLAG_OPTIONS[name].type, Names) else "\n").join(value)
    if isinstance(value, tuple):
        return "{}+{}ppm".format(*map(parsing.plain_number, value))
    return parsing.plain_number(value) if isinstance(value, float) else str(value)


def command_line(command: str, files: list[str], flags: Mapping[str, Any]) -> str:
    """The command that does what a job does."""
    words = ["setka", command, *(f"./{name}" if name.startswith("-") else name for name in files)]
    for name, value in flags.items():
        declared = FLAG_OPTIONS[name]
        if not declared.is_taken_by(command) or value is False:
            continue
        if value is True:
            words.append(declared.flag)
            continue
        for text in value if isinstance(value, list) else [text_of(name, value)]:
            words += [f"{declared.flag}={text}"] if text.startswith("-") else [declared.flag, text]
    return shlex.join(words)
