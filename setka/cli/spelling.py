"""Setka's symbols in plain letters, for a console that lacks them."""

import codecs
import unicodedata

HANDLER = "setka-spelling"
_PLAIN = {
    **{"→": "->", "″": '"', "′": "'", "…": "...", "≈": "~", "≤": "<=", "≥": ">=", "√": "sqrt", "∞": "inf", "°": " deg"},
    **{"±": "+-", "×": "x", "·": "*", "µ": "u", "ᵀ": "'", "⁻": "^-", "²": "^2", "\ufffd": "?"},
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("‘’", "'"),
}


def _spelt(letter: str) -> str:
    """One character in ASCII. A letter of another alphabet keeps its code, so that two points' names never look
    alike.
    """
    if letter in _PLAIN:
        return _PLAIN[letter]
    if (name := unicodedata.name(letter, "")).startswith("GREEK") and len(words := name.split()) == 4:
        return words[3].replace("LAMDA", "LAMBDA").lower() if "SMALL" in words else words[3].title()
    if (plain := unicodedata.normalize("NFKC", letter)).isascii():
        return plain
    return letter.encode("ascii", "backslashreplace").decode()


def _handle(error: UnicodeError) -> tuple[str, int]:
    """The codec's error handler."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end].replace("СЕТКА", "SETKA"))), error.end


codecs.register_error(HANDLER, _handle)
