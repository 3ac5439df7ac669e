"""Read a file's bytes within the limits, and decode them to text."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from setka.formats.limits import LARGEST_FILE, LARGEST_RAW_FILE
from setka.formats.output import note_reading
from setka.support.confinement import require_readable
from setka.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LETTER = rb"[\xa8\xb8\xc0-\xff]"
_CYRILLIC_WORD = re.compile(_LETTER + rb"{3,}")
_ACCENTED_WORD = re.compile(rb"[A-Za-z]" + _LETTER + rb"|" + _LETTER + rb"[A-Za-z]")
_SAMPLE = 1 << 22


def read_bytes(path: Path, largest: int = LARGEST_FILE) -> bytes:
    """The content of a file of at most `largest` bytes."""
    require_readable(path)
    try:
        with path.open("rb") as file:
            # A pipe or a device has no size to ask for, so the limit is also kept while reading.
            pieces = []
            size = path.stat().st_size
            note_reading(path)
            while size <= largest and (piece := file.read(1 << 22)):
                pieces.append(piece)
                size = max(size, sum(map(len, pieces)))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if size > largest:
        raise InputError(f"{path}: the file is over the limit of {largest / 2**20:,g} MiB")
    return b"".join(pieces)


def unpacked(data: bytes, name: str) -> bytes:
    """Unpack the data if they are gzipped."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(LARGEST_RAW_FILE + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name}: it starts as a gzip file, but is damaged") from None
    if len(content) > LARGEST_RAW_FILE:
        raise InputError(f"{name}: unpacked, it is over the limit of {LARGEST_RAW_FILE / 2**20:g} MiB")
    return content


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark names, or UTF-16 if every other byte is zero, or else None."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4096]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 8 and min(even_zeros, odd_zeros) < max(even_zeros, odd_zeros) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """Decode a file's bytes.

    The encoding is the first of these that applies: the file's byte-order mark, `encoding`, UTF-8, and a guessed
    Windows code page. A guess adds a warning to `notes` if it affects any letter.
    """
    chosen = marked_encoding(data) or encoding
    try:
        try:
            return data.decode(chosen or "utf-8").lstrip("\ufeff")
        except UnicodeDecodeError:
            if chosen or _mostly_utf8(data[:_SAMPLE]):
                chosen = chosen or "UTF-8"
                raise
        chosen = _code_page(data[:_SAMPLE])
        text = data.decode(chosen)
    except LookupError:
        raise InputError(f"{name}: '{chosen}' is not a known encoding") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        remedy = (
            "it starts as such, and is damaged here" if marked_encoding(data) else "name the encoding with --encoding"
        )
        raise InputError(f"{name}, line {line}: this is not {chosen} text; {remedy}") from None
    except ValueError:
        raise InputError(f"{name}: '{chosen}' is not an encoding of text files") from None
    if re.search(r"[^\W\d_\x00-\x7fµº]", text[:_SAMPLE]):
        notes.append(f"{name} is not UTF-8 and was read as {chosen}; if names look wrong, give --encoding")
    return text


def _mostly_utf8(data: bytes) -> bool:
    """Whether most of the characters beyond ASCII are valid UTF-8.

    Then the file is damaged UTF-8, and reading it in a code page would garble every name.
    """
    wide = re.sub(r"[\x00-\x7f]+", "", data.decode(errors="replace"))
    return 2 * wide.count("\ufffd") <= len(wide) and len(wide) > 2


def _code_page(data: bytes) -> str:
    """Guess between the Cyrillic and the Western code page of Windows.

    Survey files are nearly all digits, which is too little prose for a statistical detector. But Cyrillic words
    consist of high bytes only, whereas accented Latin letters stand beside plain ones.
    """
    accented = len(_ACCENTED_WORD.findall(data))
    cyrillic = len(_CYRILLIC_WORD.findall(data)) or (0 if accented else len(re.findall(_LETTER, data)))
    return "windows-1251" if cyrillic > accented else "windows-1252"
