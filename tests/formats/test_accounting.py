"""Whatever a reader does not know is reported, and reaches the verdict."""

import re

import pytest

import setka
from setka.network.network import tables_of
from setka.units import arcsec, mm
from tests import instruments
from tests.jobs import random_job
from tests.verdicts import verdict_of

METER = setka.Instrument(distance=1 * mm, direction=1 * arcsec)
JOB = random_job(0)


def after_line(number, new):
    def edit(text):
        lines = text.splitlines(keepends=True)
        return "".join([*lines[:number], new + "\n", *lines[number:]])

    return edit


# The format, an edit that adds something unknown, and what must be named.
UNKNOWN = {
    "a GSI word": ("GSI-16", lambda text: text.replace("87..10", "69..10+0000000000001234 87..10", 1), "69"),
    "an SDR record": ("SDR33", after_line(3, "77NM1.234"), "77"),
    "an M5 tag": ("M5", lambda text: text.replace("|V1 ", "|Q9 ", 1), "Q9"),
    "an RW5 record": ("RW5", after_line(5, "ZZ,AB1.0"), "ZZ"),
    "an RW5 field": ("RW5", lambda text: text.replace(",--nail", ",QQ1.5,--nail", 1), "QQ"),
    "an RW5 setting": ("RW5", lambda text: text.replace("EO0.0", "EO0.5"), "offset"),
    "a Nikon record": ("Nikon", after_line(6, "ZZ,1,2,3"), "ZZ"),
    "a JobXML record": ("JobXML", after_line(4, '<OddRecord ID="x"><Size>3</Size></OddRecord>'), "OddRecord"),
}


@pytest.mark.parametrize("case", UNKNOWN)
def test_what_is_unknown_in_a_raw_file_is_named(read, case):
    format_name, edit, name = UNKNOWN[case]
    text = instruments.TOTAL_STATIONS[format_name](JOB.sights)
    clean = setka.adjust(read(JOB.points(), text), instrument=METER)
    assert "Nothing was left out" in verdict_of(clean)
    result = setka.adjust(read(JOB.points(), edit(text)), instrument=METER)
    (warning,) = (own for own in result.warnings if name in own and own not in clean.warnings)
    assert re.search(r"1\.csv, line \d+", warning) and "Nothing was left out" not in verdict_of(result)


def test_like_warnings_are_merged(read):
    text = instruments.rw5(JOB.sights).replace(",--nail", ",QQ1.5,--nail")
    assert sum("QQ" in warning for warning in tables_of(read(JOB.points(), text)).warnings()) == 1


def test_a_flag_that_was_given_is_not_advised(read):
    network = read(JOB.points(), instruments.rw5(JOB.sights).replace("EC0", "EC1"))
    for curvature in (False, True):
        warnings = setka.adjust(network, instrument=METER, curvature=curvature).warnings
        assert any("asks for the correction for curvature" in warning for warning in warnings) != curvature


GAMA = """<gama-local><network><parameters {}/><points-observations>
<point id="A" z="0" fix="z"/><point id="B" adj="z"/>
<height-differences><dh from="A" to="B" val="1" stdev="1" {}/></height-differences>
</points-observations></network></gama-local>"""


@pytest.mark.parametrize("attributes", [('odd="1"', ""), ("", 'odd="1"')])
def test_an_unknown_attribute_of_gama_is_named(read, attributes):
    try:
        said = " ".join(tables_of(read(GAMA.format(*attributes))).warnings())
    except setka.InputError as error:
        said = str(error)
    assert "odd" in said


def test_an_unknown_column_of_a_table_reaches_the_verdict(read):
    result = setka.adjust(read("id,z,fix\nA,0,z\n\ntype,from,to,value,sigma,offset\ndh,A,B,1,1,0.2\n"))
    assert "offset" in verdict_of(result) and "Nothing was left out" not in verdict_of(result)


def test_the_verdict_counts_the_points_that_nothing_checks(read):
    result = setka.adjust(read(JOB.points(), JOB.field_book()), instrument=METER)
    assert "No observation checks 12 points" in verdict_of(result)
