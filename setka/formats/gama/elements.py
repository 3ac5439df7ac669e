"""The XML of a .gkf file as a stream of checked elements. Entities are refused, and nothing is fetched."""

from collections.abc import Callable
from dataclasses import dataclass, field

from setka.formats.limits import MOST_PROBLEMS
from setka.formats.safe_xml import SafeParser
from setka.support.errors import InputError
from setka.support.wording import suggestion

NAMESPACE = "http://www.gnu.org/software/gama/gama-local"
_SIGHT = "from to val stdev from_dh to_dh extern"
_ATTRIBUTES = {
    "gama-local": "xmlns version",
    "network": "axes-xy angles epoch",
    "description": "",
    "parameters": "sigma-apr sigma-act conf-pr tol-abs cov-band algorithm angular angles language encoding "
    "latitude ellipsoid update-constrained-coordinates",
    "points-observations": "distance-stdev direction-stdev angle-stdev zenith-angle-stdev azimuth-stdev",
    "point": "id x y z fix adj extern",
    "obs": "from orientation from_dh",
    "direction": _SIGHT,
    "distance": _SIGHT,
    "s-distance": _SIGHT,
    "z-angle": _SIGHT,
    "azimuth": _SIGHT,
    "angle": "from bs fs to rs val stdev from_dh bs_dh fs_dh extern",
    "height-differences": "",
    "dh": "from to val stdev dist extern",
    "coordinates": "extern",
    "vectors": "",
    "vec": "from to dx dy dz from_dh to_dh extern",
    "cov-mat": "dim band",
}
_ALLOWED = {name: frozenset(words.split()) for name, words in _ATTRIBUTES.items()}
# This grammar is also the limit on nesting: five levels.
_CHILDREN = {
    "": ("gama-local",),
    "gama-local": ("network",),
    "network": ("description", "parameters", "points-observations"),
    "points-observations": ("point", "obs", "height-differences", "coordinates", "vectors"),
    "obs": ("direction", "distance", "angle", "s-distance", "z-angle", "azimuth", "cov-mat"),
    "height-differences": ("dh", "cov-mat"),
    "coordinates": ("point", "cov-mat"),
    "vectors": ("vec", "cov-mat"),
}


@dataclass(slots=True)
class Element:
    name: str
    line: int
    attributes: dict[str, str]
    text: list[str] = field(default_factory=list)


class Problems:
    """The faults found so far, so that all can be reported at once."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.messages: list[str] = []

    def add(self, line: int, cause: str) -> None:
        """Note a fault and carry on, unless there are too many."""
        self.messages.append(f"{self.file}, line {line}: {cause}")
        if len(self.messages) >= MOST_PROBLEMS:
            raise InputError(*self.messages)

    def fatal(self, line: int, cause: str) -> InputError:
        """The error for a fault after which reading cannot go on."""
        return InputError(*self.messages, f"{self.file}, line {line}: {cause}")


def parse(text: str, problems: Problems, opened: Callable[[Element], None], closed: Callable[[Element], None]) -> None:
    """Call `opened` and `closed` for each valid element. A comment is passed as a closed element named 'comment'."""
    parser = SafeParser(text, problems.fatal)
    stack: list[Element | None] = []  # None for an element that is being passed over

    def start(name: str, attributes: dict[str, str]) -> None:
        if stack and stack[-1] is None:
            stack.append(None)
            return
        name = "gama-local" if name == "gama-xml" else name
        parent = stack[-1].name if stack and stack[-1] else ""
        if name not in (allowed := _CHILDREN.get(parent, ())):
            if not parent:
                raise problems.fatal(parser.line, f"this is not a gama-local input: its root element is <{name[:80]}>")
            problems.add(parser.line, f"<{name[:80]}> is not supported inside <{parent}>{suggestion(name, allowed)}")
            stack.append(None)
            return
        for key in attributes:
            if key not in _ALLOWED[name] and not key.startswith(("xmlns:", "xsi:")):
                problems.add(
                    parser.line, f"<{name}> has no attribute '{key[:80]}'{suggestion(key, sorted(_ALLOWED[name]))}"
                )
        if attributes.get("xmlns", NAMESPACE).strip() != NAMESPACE:
            problems.add(parser.line, f"the namespace must be {NAMESPACE}")
        element = Element(name, parser.line, attributes)
        stack.append(element)
        opened(element)

    def end() -> None:
        if element := stack.pop():
            closed(element)

    def characters(piece: str) -> None:
        if stack and (element := stack[-1]):
            if element.name in ("description", "cov-mat"):
                element.text.append(piece)
            elif piece.strip():
                line = parser.line - piece.lstrip().count("\n")
                problems.add(line, f"stray text '{piece.strip()[:40]}' inside <{element.name}>")

    parser.parse(start, end, characters, lambda text: closed(Element("comment", parser.line, {}, [text.strip()])))
