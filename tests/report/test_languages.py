"""Every catalogue is complete, and a translated report has no English left but its warnings."""

import ast
import re
import string
from pathlib import Path

import openpyxl
import polib
import pytest

import setka
from setka.adjustment.points import STATUSES
from setka.formats.exports.map_content import LINE_STATES, POINT_STATES
from setka.network.kinds import DEFAULT_GROUPS, KIND_NAMES, ROLE_NAMES
from setka.parameters.table import ESTIMABLE
from setka.report.language import language_named
from setka.support.phrases import phrase
from setka.support.wording import counted

PACKAGE = Path(setka.__file__).parent
CATALOGUES = sorted((PACKAGE / "report" / "locales").glob("*.po"))
# The words that the code takes from its tables, and not from a literal.
TERMS = {
    *STATUSES,
    *LINE_STATES,
    *POINT_STATES,
    *KIND_NAMES,
    *ROLE_NAMES,
    *DEFAULT_GROUPS,
    *ESTIMABLE,
    "m",
    "ift",
    "usft",
}
INTERNAL_KINDS = {"turned", "tilted"}


def literal_argument(node, functions, place=0):
    is_call = isinstance(node, ast.Call) and getattr(node.func, "id", "") in functions and len(node.args) > place
    return node.args[place].value if is_call and isinstance(node.args[place], ast.Constant) else None


def messages():
    """The templates and the counted nouns in the source."""
    templates = TERMS - INTERNAL_KINDS
    nouns = set()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            templates.add(literal_argument(node, ("phrase", "Unused", "Lost")))
            if literal_argument(node, ("phrase",)) or (path.parent.name == "report" and isinstance(node, ast.Module)):
                nouns |= {literal_argument(inner, ("counted",), 1) for inner in ast.walk(node)}
    for path in (PACKAGE / "report" / "templates").glob("*.html"):
        templates |= {match[1] for match in re.findall(r"""_\((["'])(.*?)\1\)""", path.read_text("utf-8"))}
    has_words = {text for text in templates if text and re.search("[A-Za-z]", re.sub(r"\{[^ ]*\}", "", text))}
    return has_words, nouns - {None}


def fields(template):
    return {(name, style) for _, name, style, _ in string.Formatter().parse(template) if name}


@pytest.mark.parametrize("path", CATALOGUES, ids=lambda path: path.stem)
def test_a_catalogue_lacks_no_entry(path):
    entries = polib.pofile(str(path)).translated_entries()
    singular = {entry.msgid: entry.msgstr for entry in entries if not entry.msgid_plural}
    templates, nouns = messages()
    assert sorted(templates - singular.keys()) == []
    assert sorted(nouns - {entry.msgid for entry in entries if entry.msgid_plural}) == []
    assert [text for text, translation in singular.items() if fields(text) != fields(translation)] == []


def test_numbers_and_plurals_follow_the_language_but_users_text_does_not():
    say = language_named("ru")
    assert [say(counted(number, "point")) for number in (1, 3, 11, 1021)] == [
        "1 пункт",
        "3 пункта",
        "11 пунктов",
        "1\xa0021 пункт",
    ]
    assert (
        say(phrase("height ± {sigma:.{decimals}f} {unit}", sigma=1.25, decimals=2, unit=phrase("mm")))
        == "высота ± 1,25 мм"
    )
    assert say(phrase("point {name}", name="fixed 1.5")) == "пункт fixed 1.5"


SIGMAS = "--distance-sigma 2+2 --angle-sigma 3 --levelling-sigma 1"
YARD = f"data/yard/day1.gsi data/yard/control.csv {SIGMAS}"
JOBS = [
    f"adjust data/yard/day2.gsi {YARD} --estimate constant --standard alta,fgdc",
    f"adjust data/yard/levels.dat {YARD} --mean-rounds --curvature --max-loop 5",
    f"adjust data/traverse {SIGMAS} --crs EPSG:32633 --standard gkinp-theodolite --output-unit ift --sigma-unit ft",
    f"adjust data/levelling {SIGMAS} --control consider --function dh(N1,N2)<1 --point N1 --variance-components",
    f"adjust data/gnss {SIGMAS} --crs EPSG:32633 --min-ratio 100000",
    "adjust data/monitoring --blunders snoop",
    "design data/tunnel --max-position 20 --max-angular 5",
    "design data/monitoring --movement",
    "compare data/dam/*.csv --tolerance 8 --strain C1,C2,C3,T1",
    "compare data/wall/series.csv --reference R1,R2,R3,R4,R5 --free-scale --estimate refraction --tolerance 5",
    "sweep data/tunnel --vary gyro --sigmas 1,2,5",
    "sweep --n 6,12 --a 1 --l 1,2 --mu 1,2,4,8",
    "sweep --layout squares",
    "sweep --layout filling --rows 3 --columns 3,4",
]
# Names of files, flags, programs and standards, and the users' names in the examples.
NOT_ENGLISH = "|".join(
    [
        r"\S*/\S*|\S+\.(?:csv|gsi|dat)\S*|--[a-z-]+|[A-Z]{2,}\w*|\w*_\w*|s[vxy][xyz]|ppm",
        r"Setka|SuperLU|Leica|Trimble|zone|gyro|(?:portal|tunnel) \w+",
    ]
)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.slow_but_every(4)
def test_a_russian_report_has_no_english_but_warnings(cli, job):
    err = cli(f"{job} --language ru -o report.txt -o report.html -o report.xlsx").err
    text = " ".join(Path("report.txt").read_text("utf-8").split())
    page = re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", Path("report.html").read_text("utf-8"))
    sheets = openpyxl.load_workbook("report.xlsx")
    cells = " ".join(str(cell or "") for sheet in sheets for row in [(sheet.title,), *sheet.values] for cell in row)
    inputs = "".join(path.read_text("utf-8", "replace") for path in Path("data").glob("*/*") if path.suffix == ".csv")
    users_words = " ".join(re.findall(r"# title:.*", inputs)) + (
        PACKAGE / "planning" / "standards.toml"
    ).read_text() * ("--standard" in job)
    allowed = set(re.findall(r"[A-Za-z]{3,}", err + users_words))
    for shown in (text, page, cells):
        assert not " ".join(sorted(set(re.findall(r"[A-Za-z]{3,}", re.sub(NOT_ENGLISH, "", shown))) - allowed))


def test_the_russian_report_has_the_usual_sheets(cli):
    outputs = "-o report.xlsx -o report.html -o r.json"
    outputs = "-o report.xlsx -o report.html -o r.json"
    cli(f"adjust data/traverse {SIGMAS} --crs EPSG:32633 --language ru --client <b>A.B.</b> {outputs}")
    book = openpyxl.load_workbook("report.xlsx")
    assert {
        "Ведомость координат",
        "Ведомость оценки точности",
        "Ведомость теодолитных ходов",
        "Ведомость поправок",
    } <= set(book.sheetnames)
    first = setka.load("r.json").points["T1"]
    assert next(row[1] for row in book["Ведомость координат"].values if row[0] == "T1") == pytest.approx(
        first.x, abs=1e-4
    )
    assert "<dd>&lt;b&gt;A.B.&lt;/b&gt;</dd>" in Path("report.html").read_text("utf-8")
    assert not re.search("[а-я]", Path("r.json").read_text("utf-8"))
