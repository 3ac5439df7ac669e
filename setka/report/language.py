"""Translate a report. Each language is one gettext catalogue in `locales`, named after its code."""

import gettext
import io
import re
import string
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib.resources import files
from numbers import Real
from typing import Any

from setka.report.document import Document, Grid, Section
from setka.support.errors import require_one_of
from setka.support.phrases import Phrase, phrase, translated

_LOCALES = files("setka.report").joinpath("locales")
# A catalogue translates this number, and so gives the language's marks for thousands and for decimals.
_SAMPLE_NUMBER = phrase("1,234.5")


class Language(string.Formatter):
    """A language, which fills in translated templates with numbers written its own way."""

    def __init__(self, code: str, catalogue: gettext.NullTranslations) -> None:
        self.code = code
        self._catalogue = catalogue
        sample = catalogue.gettext(_SAMPLE_NUMBER)
        self._marks = str.maketrans({",": sample[1], ".": sample[5]})
        self.decimal_mark = sample[5]

    def __call__(self, text: str) -> str:
        """The translation of a phrase. Any other text stays as it is."""
        return text if self.code == "en" else translated(text, self)

    def figures(self, text: str) -> str:
        """The same for a text that holds figures, and nothing of the user's."""
        return self(text) if isinstance(text, Phrase) else text.translate(self._marks)

    def sentence(self, template: str, values: dict[str, Any]) -> str:
        translation = self._catalogue.gettext(template) if template else ""
        return self.vformat(translation, (), values) if values else translation

    def count(self, number: int, noun: str) -> str:
        form = self._catalogue.npgettext("counted", noun, f"{noun}s", int(number))
        return f"{self.format_field(number, ',')} {form}"

    def format_field(self, value: Any, format_spec: str) -> str:
        text = format(value, format_spec)
        return text.translate(self._marks) if isinstance(value, Real) else text


def languages() -> list[str]:
    return ["en", *sorted(file.name.removesuffix(".po") for file in _LOCALES.iterdir() if file.name.endswith(".po"))]


@cache
def language_named(code: str) -> Language:
    if code == "en":
        return Language(code, gettext.NullTranslations())
    require_one_of("the language", code, languages())
    import polib

    compiled = polib.pofile(_LOCALES.joinpath(f"{code}.po").read_text("utf-8")).to_binary()
    return Language(code, gettext.GNUTranslations(io.BytesIO(compiled)))


def in_language(document: Document, code: str) -> Document:
    """A report in another language. Its tables of data, which programs read, stay as they are."""
    if code == "en":
        return document
    say = language_named(code)
    return replace(
        document,
        language=code,
        title=say(document.title),
        headline=say(document.headline),
        description=say(document.description),
        findings=list(map(say, document.findings)),
        warnings=list(map(say, document.warnings)),
        title_block=[(say(label), say(text)) for label, text in document.title_block],
        sections=[_section(sheet, say) for section in document.sections for sheet in section.sheets or [section]],
    )


def _section(section: Section, say: Language) -> Section:
    chart = section.chart and replace(
        section.chart, caption=say(section.chart.caption), draw=partial(_draw, section.chart.draw, say)
    )
    grid = section.grid and _grid(section.grid, say)
    return replace(section, title=say(section.title), text=list(map(say, section.text)), grid=grid, chart=chart)


def _grid(grid: Grid, say: Language) -> Grid:
    by_column = [say.figures if is_numeric else say for is_numeric in grid.numeric]
    rows = [[translate(cell) for translate, cell in zip(by_column, row, strict=True)] for row in grid.rows]
    above = tuple((say(title), count) for title, count in grid.above)
    return replace(grid, header=list(map(say, grid.header)), rows=rows, above=above)


def _draw(draw: Callable[[Any], None], say: Language, figure: Any) -> None:
    """Draw a chart, and then translate all its labels."""
    from matplotlib.text import Text

    draw(figure)
    for label in figure.findobj(Text):
        label.set_text(say(label.get_text()))


def cell_value(text: str, say: Language) -> str | float:
    """A cell of a numeric column as a number, if it is a plain one."""
    plain = text.replace(say.decimal_mark, ".")
    return float(plain) if re.fullmatch(r"[+-]?[0-9]+(\.[0-9]+)?", plain) else text
