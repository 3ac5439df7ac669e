"""Turn the flags that a message advises into buttons.

Messages advise flags as they would be typed. A button shows that same text, so the user sees what it will do.
"""

import re
from typing import Any

from setka.options.merging import FLAG_OPTIONS
from setka.options.values import Switch
from setka.support.errors import InputError
from setka.workbench.form import value_from

# A flag, and perhaps a value in quotes or one word. A comma or a full stop after that belongs to the sentence.
_ADVICE = re.compile(r"""(?<![\w-])--([a-z][a-z-]*)(?: (?:'([^']+)'|"([^"]+)"|(?!--)(\S+?)(?=[,.;:)]*(?:\s|$))))?""")
_PLACEHOLDERS = re.compile(r"\b(?:FILE|NAME|LINE|IDS|CODE)\b|…|^[A-Za-z]+$")
_ONLY_EXAMPLES = ("crs", "frame", "pipeline")  # A message cannot know their right values.
_MOST_BUTTONS = 4


def remedies_in(message: str, command: str, flags: dict[str, Any]) -> list[dict[str, str]]:
    """The buttons for a message. One with a `text` sets an option, and one without leads to the option's field."""
    buttons = {}
    for match in _ADVICE.finditer(message):
        declared = FLAG_OPTIONS.get(match[1].replace("-", "_"))
        if declared is None or not declared.is_taken_by(command):
            continue
        if isinstance(declared.type, Switch):
            text = "yes"
            label = declared.flag
        else:
            text = _value(declared.name, next(filter(None, match.groups()[1:]), ""))
            label = f"{declared.flag} {text}"
        value = value_from(declared.name, text)
        given = flags.get(declared.name)
        is_followed = given is not None and (
            not text or given == value or (isinstance(value, list) and value[0] in given)
        )
        if not is_followed:
            buttons[label] = {"name": declared.name, "text": text, "label": label if text else f"Set {declared.flag}"}
    return list(buttons.values())[:_MOST_BUTTONS]


def _value(name: str, word: str) -> str:
    """The word after a flag, if it is a value for it and not just the next word of the sentence."""
    declared = FLAG_OPTIONS[name]
    is_a_known_word = word in getattr(declared.type, "words", ()) or name in (
        "estimate",
        "length_unit",
        "turning_points",
    )
    if name in _ONLY_EXAMPLES or (_PLACEHOLDERS.search(word) and not is_a_known_word):
        return ""
    if name in ("length_unit", "turning_points") and word not in declared.type.metavar.split("|"):
        return ""
    try:
        value_from(name, word)
    except InputError:
        return ""
    return word
