"""Read an XML file into a light tree whose elements know their lines. `safe_xml` sets the limits."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from setka.formats import limits
from setka.formats.safe_xml import SafeParser
from setka.support.errors import InputError


@dataclass(slots=True)
class Element:
    """An element. Its name and those of its attributes have no namespace prefix."""

    name: str
    line: int
    attributes: dict[str, str]
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def all(self, path: str) -> list["Element"]:
        """The elements that a path like 'A/B' leads to."""
        elements = [self]
        for name in path.split("/"):
            elements = [child for element in elements for child in element.children if child.name == name]
        return elements

    def text_at(self, path: str) -> str:
        """The text of the first element that a path leads to, or '' if there is none."""
        return next((element.text for element in self.all(path)), "")

    def descendants(self) -> Iterator["Element"]:
        """All the elements within this one, in the order of the file."""
        for child in self.children:
            yield child
            yield from child.descendants()


def parse_tree(text: str, name: str, first_line: int = 1, skipped: tuple[str, ...] = ()) -> Element:
    """The root element of the document in the file `name`. Elements with a `skipped` name are kept, but empty."""
    parser = SafeParser(text, lambda line, cause: InputError(f"{name}, line {line + first_line - 1}: {cause}"))
    document = Element("", first_line, {})
    open_elements = [document]
    pieces: list[str] = []
    count = 0

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        parent = open_elements[-1]
        pieces.clear()
        if parent.name in skipped:
            open_elements.append(parent)
            return
        count += 1
        if count > limits.MOST_RAW_LINES:
            raise InputError(f"{name}: it is over the limit of {limits.MOST_RAW_LINES:,} elements")
        plain_attributes = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        element = Element(tag.rpartition(":")[2], parser.line + first_line - 1, plain_attributes)
        parent.children.append(element)
        open_elements.append(element)

    def closed() -> None:
        open_elements.pop().text = "".join(pieces).strip()[: limits.LONGEST_CELL]
        pieces.clear()

    parser.parse(opened, closed, pieces.append)
    return document.children[0]
