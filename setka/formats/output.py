"""Write files whole or not at all, and never over an input."""

import html
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from setka.support.errors import InputError

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_read: set[tuple[int, ...]] = set()
_written: set[tuple[int, ...]] = set()
_guarding = ContextVar("guarding", default=False)


def xml_text(text: str) -> str:
    """Escape a text for an XML element or a double-quoted attribute. Characters that XML forbids are replaced."""
    return html.escape(_NOT_XML.sub("\ufffd", text), quote=False).replace('"', "&quot;")


def _identity(path: Path) -> tuple[int, ...]:
    """What tells a file from every other, under whatever path, and from its own later versions."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def note_reading(path: Path) -> None:
    """Remember that this file is an input, for `guarding_all_inputs`."""
    _read.add(_identity(path))


@contextmanager
def guarding_all_inputs() -> Iterator[None]:
    """Within this context, `refuse_overwriting` protects every file that this process has read and did not write."""
    token = _guarding.set(True)
    try:
        yield
    finally:
        _guarding.reset(token)


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[str | Path]) -> None:
    """Raise an `InputError` if one of the outputs is one of the inputs, under any name or link."""
    sources = [Path(name) for name in inputs if os.path.isfile(name)]
    for path in filter(os.path.isfile, outputs):
        is_source = any(path.samefile(source) for source in sources)
        was_read = _guarding.get() and _identity(path) in _read - _written
        if is_source or was_read:
            raise InputError(f"{path}: this is an input file, and Setka does not overwrite those; choose another name")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, with the same extension, and rename it to `path` on success."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".setka-{secrets.token_hex(6)}{path.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written: it is not a regular file")
        try:
            temporary.touch()
            yield temporary
            temporary.replace(target)
            _written.add(_identity(target))
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_text(path: Path, text: str | Iterable[str], encoding: str = "utf-8") -> None:
    with atomic(path) as temporary, temporary.open("w", encoding=encoding, errors="replace", newline="") as file:
        file.writelines([text] if isinstance(text, str) else text)
