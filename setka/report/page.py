"""A document as one HTML page that needs nothing else. The template escapes every text."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

from setka._version import __version__
from setka.formats.exports.map_content import MapContent
from setka.formats.exports.movement_map import MovementMap
from setka.report.charts import data_address
from setka.report.document import Document
from setka.report.language import language_named
from setka.report.page_map import page_map
from setka.report.page_movements import page_movements
from setka.report.page_timeline import page_timeline
from setka.support.phrases import phrase


@cache
def _template() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("setka.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template("page.html")


def _map(content: MapContent | MovementMap) -> dict[str, Any]:
    return page_map(content) if isinstance(content, MapContent) else page_movements(content)


def as_html(document: Document, drawn: Mapping[str, bytes] | None = None) -> str:
    """The page of a document. `drawn` has the SVG of the charts that are rendered already, by name."""
    say = language_named(document.language)
    return str(
        _template().render(
            document=document,
            version=__version__,
            data_address=partial(data_address, drawn=drawn or {}, say=say),
            page_map=_map,
            page_timeline=partial(page_timeline, say=say),
            say=say,
            _=lambda english: say(phrase(english)),
            zip=zip,
        )
    )
