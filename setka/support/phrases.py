"""English texts that can be translated later.

A `Phrase` is an ordinary English string, which also remembers the template and the values that it was made from. So
the engine, the messages and the JSON files need know nothing of languages, and only the writer of a report translates.
Users' own text is never a template, so it is never translated.
"""

from collections.abc import Callable, Iterable
from typing import Any, Protocol


class Translator(Protocol):
    def sentence(self, template: str, values: dict[str, Any]) -> str:
        """The translation of a template, filled with these values."""

    def count(self, number: int, noun: str) -> str:
        """A number with the translation of its noun."""


class Phrase(str):
    """An English text, with the way to say it in another language. Adding other texts to it keeps that."""

    _say: Callable[..., str]
    _parts: tuple[Any, ...]

    def __new__(cls, english: str, say: Callable[..., str], *parts: Any) -> "Phrase":
        text = super().__new__(cls, english)
        text._say = say
        text._parts = parts
        return text

    def __reduce__(self) -> tuple[Any, ...]:
        return Phrase, (str.__str__(self), self._say, *self._parts)

    def __str__(self) -> str:
        return self

    def __add__(self, other: str) -> str:
        return joined("", (self, other)) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> str:
        return joined("", (other, self)) if isinstance(other, str) else NotImplemented


def phrase(template: str, /, **values: Any) -> str:
    """A text to be translated. `template` is its entry in the catalogues, with fields as `str.format` has them."""
    return Phrase(template.format(**values) if values else template, _say_sentence, template, values)


def counted_phrase(english: str, number: int, noun: str) -> str:
    """A number with its noun, whose plural forms a catalogue gives."""
    return Phrase(english, _say_count, number, noun)


def joined(separator: str, parts: Iterable[str]) -> str:
    """The same as `separator.join(parts)`, but each part can still be translated."""
    listed = tuple(parts)
    english = separator.join(listed)
    has_phrases = isinstance(separator, Phrase) or any(isinstance(part, Phrase) for part in listed)
    return Phrase(english, _say_joined, separator, listed) if has_phrases else english


def capitalised(text: str) -> str:
    """The text with a capital first letter, in any language."""
    return Phrase(text[:1].upper() + text[1:], _say_capitalised, text)


def translated(text: str, translator: Translator) -> str:
    """A phrase in the translator's language. Any other text stays as it is."""
    return text._say(translator, *text._parts) if isinstance(text, Phrase) else text


def _say_sentence(translator: Translator, template: str, values: dict[str, Any]) -> str:
    return translator.sentence(template, {name: translated(value, translator) for name, value in values.items()})


def _say_count(translator: Translator, number: int, noun: str) -> str:
    return translator.count(number, noun)


def _say_joined(translator: Translator, separator: str, parts: tuple[str, ...]) -> str:
    return translated(separator, translator).join(translated(part, translator) for part in parts)


def _say_capitalised(translator: Translator, text: str) -> str:
    said = translated(text, translator)
    return said[:1].upper() + said[1:]
