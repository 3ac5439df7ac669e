import re
from dataclasses import replace

import numpy as np
import pytest

import setka
from setka.quality import mistakes
from setka.units import arcsec, mm
from tests.jobs import SECOND, random_job
from tests.quality.test_gross_blunders import JOBS, spoiled

WORDS = ("swapped", "feet", "--angles gon", "--angles dms", "--angles deg", "ppm")
STATION = setka.Instrument(distance=mm, direction=arcsec)


def said(network, **options):
    try:
        return " ".join(setka.adjust(network, instrument=STATION, **options).warnings)
    except setka.UnsolvableError as failure:
        return str(failure)


def hints(network, **options):
    text = re.sub(r"\S*/", "", said(network, **options))
    return [word for word in WORDS if word in text]


def noisy_job(seed):
    """In two faces, with one station as control too."""
    job, rng = random_job(seed), np.random.default_rng(seed)
    job.control += ["S0"]
    job.sights = sorted(job.sights + [sight.in_face_two() for sight in job.sights], key=lambda sight: sight.station)
    job.sights = [
        replace(s, direction=s.direction + rng.normal(0, SECOND), slope=s.slope + rng.normal(0, mm)) for s in job.sights
    ]
    return job


def packed(angle):
    minutes, seconds = divmod(round(angle / SECOND, 2), 60)
    return round(minutes // 60 + minutes % 60 / 100 + seconds / 10_000, 6)


WRITTEN = {"gon": lambda angle: angle * 200 / np.pi, "deg": np.degrees, "dms": packed}


def in_unit(job, unit):
    sights = [replace(s, direction=WRITTEN[unit](s.direction), zenith=WRITTEN[unit](s.zenith)) for s in job.sights]
    return replace(job, sights=sights).field_book().replace(" (rad)", "")


def in_lengths(job, factor, heights=1.0):
    job.sights = [replace(s, slope=s.slope * factor, hi=s.hi * heights, ht=s.ht * heights) for s in job.sights]
    return job.field_book()


@pytest.mark.parametrize(("seed", "search"), [(0, None), (1, "snoop")])
@pytest.mark.parametrize(("unit", "read_as"), [("gon", "deg"), ("dms", "deg"), ("deg", "gon"), ("dms", "gon")])
@pytest.mark.slow_but_every(8)
def test_a_wrong_unit_of_angles(unit, read_as, seed, search, read):
    job = noisy_job(seed)
    assert hints(read(job.points(), in_unit(job, unit), angles=read_as), blunders=search) == [f"--angles {unit}"]


@pytest.mark.parametrize("seed", range(2))
def test_swapped_axes_and_feet(seed, read):
    job = noisy_job(seed)
    assert hints(read(job.points().replace("x,y", "y,x"), job.field_book())) == ["swapped"]
    in_feet = replace(job, truth={name: xyz / 0.3048 for name, xyz in job.truth.items()})
    assert "the coordinates were in feet" in said(read(in_feet.points(), job.field_book()))
    assert hints(read(job.points(), in_lengths(job, 3937 / 1200, 3937 / 1200))) == ["feet"]


def test_the_file_at_fault_is_named(read):
    job = noisy_job(2)
    first, second = replace(job, sights=job.sights[:12]), replace(job, sights=job.sights[12:])
    assert re.search(
        "lengths in .*2.csv were in feet",
        said(read(job.points(), first.field_book(), in_lengths(second, 1 / 0.3048, 1 / 0.3048))),
    )


@pytest.mark.parametrize("scale", [60, -400])
def test_a_common_scale(scale, read):
    job = noisy_job(3)
    text = said(read(job.points(), in_lengths(job, 1 + scale * 1e-6)))
    assert int(re.search(r"(\S+) ppm.*--crs", text)[1]) == pytest.approx(-scale, abs=8)  # three sigmas of its estimate


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.slow_but_every(3)
def test_one_blunder_is_named_and_gets_no_other_hint(name):
    for slip in ("90", "x10"):
        survey, (wrong,) = spoiled(name, slip, 2)
        text = said(survey.network(with_start=False))
        assert re.search(rf"would fit .* without {survey.rows[wrong].kind} .*P{survey.rows[wrong].points[-1]}", text)
        assert not any(word in text for word in WORDS)
    for size in (0.03, 0.3):
        survey.rows[wrong].value = survey.rows[wrong].value / (10 if size < 0.1 else 1) + size
        assert hints(survey.network(with_start=False)) == []


def test_a_job_that_passes_is_not_tried(read, monkeypatch):
    monkeypatch.delattr(mistakes, "_adjusted")
    monkeypatch.delattr(mistakes, "squares_without_worst")
    job = noisy_job(0)
    assert said(read(job.points(), job.field_book())) == ""
