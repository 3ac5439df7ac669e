import re
from dataclasses import replace

import pytest

import setka
from setka.units import arcsec, mm
from tests.jobs import random_job

STATION = {"instrument": setka.Instrument(distance=mm, direction=arcsec), "scale": "apriori"}


@pytest.mark.parametrize("seed", range(3))
def test_a_height_written_once_holds_for_its_set_up(seed, read):
    job = random_job(seed)
    result = setka.adjust(read(job.points(), job.field_book(lambda i, s: "" if i % 6 else s.hi)), **STATION)
    assert job.worst_error(result) < 1e-6
    lines = [re.search(r"line (\d+): .* of line (\d+)", warning).groups() for warning in result.warnings]
    assert lines == [("3", "2"), ("9", "8"), ("15", "14")]


def test_in_a_typed_table_it_may_stand_on_any_row(read):
    job = random_job(0, stations=1)
    head, first, *rest = job.typed().splitlines()
    table = "\n".join([head, first, *(line.replace(f",{job.sights[0].hi},", ",,", 1) for line in rest)])
    assert job.worst_error(setka.adjust(read(job.points(), table), **STATION)) < 1e-6


@pytest.mark.parametrize(("cell", "words"), [("", "line 14: the set-up on S0 has no instrument height"), (0, None)])
def test_a_later_set_up_does_not_inherit_and_a_zero_stays(cell, words, read):
    job = random_job(1, stations=2)
    # The same line of sight, from an instrument on the mark to a target that is lower by as much.
    job.sights += [replace(s, set=2, ht=s.ht - s.hi, hi=cell) for s in job.sights[:6]]
    result = setka.adjust(read(job.points(), job.field_book()), **STATION)
    assert job.worst_error(result) < 1e-6
    assert [words in warning for warning in result.warnings] == [True] * bool(words)


def test_an_empty_target_height_among_filled_ones_is_named(read):
    job = random_job(2)
    job.sights[4] = replace(job.sights[4], ht="")
    (warning,) = setka.adjust(read(job.points(), job.field_book()), **STATION).warnings
    assert "line 6: the target height of T0.2 is empty" in warning


def test_many_set_ups_share_their_last_warning(read):
    job = random_job(0, stations=25, targets=1)
    result = setka.adjust(read(job.points(), job.field_book(lambda i, s: "" if i % 3 else s.hi)), **STATION)
    assert len(result.warnings) == 21
    assert re.search("5 more set-ups.*line 63", result.warnings[-1])
