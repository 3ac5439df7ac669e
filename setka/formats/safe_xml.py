"""Parse XML as a stream, safely: entities are refused, nothing is fetched, and nesting is limited."""

import re
from collections.abc import Callable
from xml.parsers import expat

from setka.formats.limits import DEEPEST_XML, LONGEST_CELL
from setka.formats.text import decode
from setka.support.errors import InputError

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["']""")


def xml_source(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """Decode an XML file, in the encoding that it declares unless `encoding` is given.

    Warnings are added to `notes`.
    """
    if encoding is None and (declared := _DECLARED.match(data[:500])):
        encoding = re.sub(r"^cp-", "cp", declared[1].decode().lower())
        # Editors save in one encoding and leave the declaration of another.
        if encoding.startswith("utf"):
            encoding = None
    return decode(data, name, encoding, notes)


class SafeParser:
    """An Expat parser with limits. `fatal` makes the error to raise, from a line number and a cause."""

    def __init__(self, text: str, fatal: Callable[[int, str], InputError]) -> None:
        self._body = text.lstrip()
        self._fatal = fatal
        self._depth = 0
        self._skipped = text.count("\n", 0, len(text) - len(self._body))
        self._parser = expat.ParserCreate("utf-8")

    @property
    def line(self) -> int:
        """The line of the file that is being parsed."""
        return self._parser.CurrentLineNumber + self._skipped

    def parse(
        self,
        opened: Callable[[str, dict[str, str]], None],
        closed: Callable[[], None],
        characters: Callable[[str], None],
        comment: Callable[[str], None] | None = None,
    ) -> None:
        """Parse the whole text, and call these functions for each start tag, end tag, piece of text and comment."""

        def start(name: str, attributes: dict[str, str]) -> None:
            self._depth += 1
            if self._depth > DEEPEST_XML:
                raise self._fatal(self.line, f"elements are nested over the limit of {DEEPEST_XML} deep")
            for key, value in attributes.items():
                if len(value) > LONGEST_CELL:
                    raise self._fatal(self.line, f"'{key[:80]}' is over the limit of {LONGEST_CELL:,} characters")
            opened(name, attributes)

        def end(_: str) -> None:
            self._depth -= 1
            closed()

        def entity(*_: object) -> None:
            raise self._fatal(self.line, "XML entities and attribute defaults are not supported")

        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler = start
        parser.EndElementHandler = end
        parser.CharacterDataHandler = characters
        parser.CommentHandler = comment
        parser.EntityDeclHandler = parser.AttlistDeclHandler = parser.SkippedEntityHandler = entity
        try:
            parser.Parse(self._body.encode("utf-8", "replace"), True)
        except expat.ExpatError as error:
            raise self._fatal(error.lineno + self._skipped, f"broken XML: {expat.ErrorString(error.code)}") from None
