"""Write small XML documents in which users' text stays text."""

import re
from pathlib import Path
from xml.etree import ElementTree

from setka.formats.output import atomic

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def add_element(parent: ElementTree.Element, tag: str, text: str = "", /, **attributes: str) -> ElementTree.Element:
    """Add a child. Empty attributes are left out, and characters that XML cannot hold are replaced."""
    cleaned = {name: _NOT_IN_XML.sub("\ufffd", value) for name, value in attributes.items() if value}
    element = ElementTree.SubElement(parent, tag, cleaned)
    element.text = _NOT_IN_XML.sub("\ufffd", text) or None
    return element


def write_xml(root: ElementTree.Element, path: Path) -> None:
    ElementTree.indent(root)
    with atomic(path) as temporary:
        ElementTree.ElementTree(root).write(temporary, "utf-8", xml_declaration=True)
