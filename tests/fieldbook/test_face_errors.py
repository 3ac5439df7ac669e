"""Collimation and index errors that are estimated unasked, and readings that are tested before their mean."""

from dataclasses import replace

import numpy as np
import pytest

import setka
from setka.units import arcsec, deg, mm
from tests import instruments
from tests.jobs import random_job

METER = setka.Instrument(distance=1 * mm, direction=1 * arcsec)


def two_face_job(collimation, index, rounds=1):
    """Error-free but for the instrument. Only the control points are read in both faces."""
    job = random_job(4, collimation=0.0, index=index)
    in_face_one = [replace(s, direction=s.direction + collimation / np.sin(s.zenith - index)) for s in job.sights]
    job.sights = [
        sight
        for setup in instruments.setups(in_face_one)
        for sight in [*setup, *(s.in_face_two(collimation / np.sin(s.zenith - index), index) for s in setup[:2])]
        * rounds
    ]
    return job


@pytest.mark.parametrize("options", [{}, {"blunders": "snoop"}, {"mean_rounds": True}])
def test_they_are_estimated_and_correct_the_sights_in_one_face(read, options):
    job = two_face_job(9 * arcsec, -7 * arcsec)
    result = setka.adjust(read(job.points(), job.field_book()), instrument=METER, **options)
    found = {parameter.name: parameter.value / arcsec for parameter in result.parameters}
    assert found == pytest.approx({"collimation": 9, "index": -7}, abs=0.01)
    assert job.worst_error(result) < 0.05 * mm and not result.exclusions and not result.options.estimate


def test_one_component_is_corrected_too(read):
    job = two_face_job(9 * arcsec, -7 * arcsec)
    network = read(job.points(), job.field_book())
    for only, axis in (("plan", "x"), ("height", "z")):
        point = setka.adjust(network, instrument=METER, only=only).points["T1.1"]
        assert getattr(point, axis) == pytest.approx(job.truth["T1.1"]["xyz".index(axis)], abs=0.05 * mm)


def test_the_flag_and_small_errors_leave_the_job_alone(read):
    job = two_face_job(9 * arcsec, -7 * arcsec)
    ignored = setka.adjust(read(job.points(), job.field_book()), instrument=METER, ignore_face_errors=True)
    assert not ignored.parameters and job.worst_error(ignored) > 3 * mm
    job = two_face_job(0.9 * arcsec, 0.9 * arcsec, rounds=6)  # significant, but below the sigma of one reading
    assert not setka.adjust(read(job.points(), job.field_book()), instrument=METER).parameters


def test_one_wrong_pair_is_no_instrument_error(read):
    job = two_face_job(0.0, 0.0)
    job.sights[0] = replace(job.sights[0], direction=job.sights[0].direction + 200 * arcsec)
    assert not setka.adjust(read(job.points(), job.field_book()), instrument=METER).parameters


@pytest.mark.parametrize(("kind", "slip"), [("direction", 40 * arcsec), ("zenith", 40 * arcsec), ("slope", 0.05)])
def test_a_wrong_reading_stays_out_of_its_mean(read, kind, slip):
    job = two_face_job(0.0, 0.0, rounds=3)
    job.sights[3] = replace(job.sights[3], **{kind: getattr(job.sights[3], kind) + slip})
    network = read(job.points(), job.field_book())
    kept = setka.adjust(network, instrument=METER, mean_rounds=True)
    assert f"{kind} S0 → T0.1" in kept.warnings[0] and kept.observations.suspect.any()
    searched = setka.adjust(network, instrument=METER, mean_rounds=True, blunders="snoop")
    assert [own.subject for own in searched.exclusions] == [f"{kind} S0 → T0.1"]
    assert job.worst_error(searched) < 0.05 * mm


@pytest.mark.parametrize(("turn", "lost"), [(0.5 * deg, ["T0.0", "T0.1", "T0.2", "T0.3"]), (60 * deg, [])])
def test_a_knock_costs_the_side_shots_but_a_new_round_does_not(read, turn, lost):
    job = random_job(4)
    setup = job.sights[:6]
    job.sights[6:6] = [replace(sight, direction=(sight.direction + turn) % (2 * np.pi)) for sight in setup[:2]]
    result = setka.adjust(read(job.points(), instruments.gsi(job.sights)), instrument=METER)
    assert [own.point for own in result.exclusions if own.point] == lost


def test_one_disagreeing_reading_does_not_orient_the_later_side_shots(read):
    """Whether it is a blunder or the first after a knock, the later side shots are 0.5° off in one of the two cases."""
    job = random_job(4)
    job.sights.insert(4, replace(job.sights[3], direction=(job.sights[3].direction + 0.5 * deg) % (2 * np.pi)))
    result = setka.adjust(read(job.points(), instruments.gsi(job.sights)), instrument=METER)
    assert {"T0.1", "T0.2", "T0.3"} <= {own.point for own in result.exclusions}
    assert "either one of them is a blunder, or the tripod was disturbed" in " ".join(result.warnings)


def test_a_knock_is_dated_by_the_readings_that_later_rounds_repeat(read):
    job = random_job(4)
    setup = job.sights[:6]
    turned = [replace(sight, direction=(sight.direction + 2 * deg) % (2 * np.pi)) for sight in setup]
    job.sights[:6] = [*setup[:3], *turned[3:], *turned, *turned]
    result = setka.adjust(read(job.points(), instruments.gsi(job.sights)), instrument=METER)
    assert job.worst_error(result) < 1 * mm and not result.exclusions
