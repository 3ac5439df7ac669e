import re
from dataclasses import replace

import numpy as np
import pytest

import setka
from setka.units import arcsec, mm
from tests.jobs import SECOND, random_job

STATION = setka.Instrument(distance=mm, direction=arcsec)


def adjusted(network):
    return setka.adjust(network, instrument=STATION, scale="apriori")


def in_python(job):
    net = setka.Network()
    net.add_points(job.control, *np.transpose([job.truth[name] for name in job.control]), fix="xyz")
    start, end, sets, direction, slope, zenith, hi, ht = zip(*(vars(s).values() for s in job.sights), strict=True)
    net.add_directions(start, end, direction, set=sets, sigma=arcsec)
    net.add_slope_distances(start, end, slope, instrument_height=hi, target_height=ht, sigma=mm)
    net.add_zenith_angles(start, end, zenith, instrument_height=hi, target_height=ht, sigma=arcsec)
    return net


def in_any_order(job, seed, sights):
    job.sights = sorted(np.random.default_rng(seed).permutation(sights), key=lambda sight: sight.station)


@pytest.mark.parametrize("seed", range(6))
def test_a_field_book_takes_any_mixture_of_faces(seed, read):
    job, rng = random_job(seed), np.random.default_rng(seed)
    choices = [[[s], [s.in_face_two()], [s, s.in_face_two()]][rng.integers(3)] for s in job.sights]
    in_any_order(job, seed, [sight for own in choices for sight in own])
    result = adjusted(read(job.points(), job.field_book()))
    assert job.worst_error(result) < 1e-6
    assert result.warnings == ()


@pytest.mark.parametrize("form", ["field_book", "typed", "python", "gkf"])
@pytest.mark.parametrize("seed", range(3))
def test_pairs_are_turned_in_every_form_and_show_the_errors_of_the_instrument(form, seed, read, tmp_path):
    errors = {"collimation": 7 * SECOND, "index": -4 * SECOND}
    job = random_job(seed, **errors)
    in_any_order(job, seed, job.sights + [sight.in_face_two(**errors) for sight in job.sights])
    network = in_python(job) if form in ("python", "gkf") else read(job.points(), getattr(job, form)())
    result = adjusted(setka.read(*setka.write(network, tmp_path / "n.gkf")) if form == "gkf" else network)
    assert job.worst_error(result) < 1e-6
    said = "\n".join(result.reductions)
    assert "18 directions in face two turned" in said
    assert "collimation error from 18 pairs of faces: +7.0″" in said
    assert "index error from 18 pairs of faces: -4.0″" in said


def test_without_zenith_angles_the_later_of_a_pair_is_turned():
    net, readings = setka.Network(), np.array([0.2, 0.2 + np.pi / 2])
    net.add_points(["S", "R"], [0, 100], 0, fix="xy")
    net.add_directions("S", list("RPPR"), [*readings, *readings[::-1] + np.pi], sigma=arcsec)
    net.add_distances("S", "P", 50, sigma=mm)
    assert adjusted(net).points.xyz[2, :2] == pytest.approx([0, 50], abs=1e-6)


@pytest.mark.parametrize("form", ["typed", "python"])
def test_a_single_reading_without_a_record_stays_as_given_with_a_warning(form, read):
    job = random_job(0)
    job.sights[3] = job.sights[3].in_face_two(turned=True)
    result = adjusted(in_python(job) if form == "python" else read(job.points(), job.typed()))
    assert job.worst_error(result) < 1e-6
    where = ".*1.csv, line 11: " if form == "typed" else ""
    assert re.match(f"{where}direction S0 → T0.1 is taken as given.*face two", result.warnings[0])


def test_a_typed_set_that_starts_in_face_two_stays_in_that_face(read):
    job = random_job(1, stations=1)
    job.sights = [sight.in_face_two() for sight in job.sights] + job.sights[:1]
    assert job.worst_error(adjusted(read(job.points(), job.typed()))) < 1e-6


@pytest.mark.parametrize("proof", ["a pair", "coordinates"])
def test_directions_that_were_turned_already_are_left(proof, read):
    job = random_job(2, stations=1)
    first, *rest = job.sights
    job.sights = [first, *(sight.in_face_two(turned=True) for sight in [first] * (proof == "a pair") + rest)]
    job.control += ["S0"] * (proof == "coordinates")
    result = adjusted(read(job.points(), job.field_book()))
    assert job.worst_error(result) < 1e-6
    assert re.search("line 3.*turned already", result.warnings[0])


def test_a_wrong_reading_does_not_hide_the_pair_after_it(read):
    job = random_job(3, stations=1)
    wrong = replace(job.sights[2], direction=(job.sights[2].direction + np.pi / 2) % (2 * np.pi))
    job.sights = [wrong, *job.sights, *(sight.in_face_two() for sight in job.sights)]
    assert adjusted(read(job.points(), job.typed())).reductions[0].startswith("6 directions in face two turned")


def test_converted_tables_give_the_same_adjustment(read, tmp_path):
    job = random_job(4)
    job.sights = [s.in_face_two() if i % 2 else s for i, s in enumerate(job.sights)] + job.sights[:4]
    files = setka.write(read(job.points(), job.field_book()), tmp_path / "out")
    assert job.worst_error(adjusted(setka.read(*files))) < 1e-6
