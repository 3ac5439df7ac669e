"""Results kept and sent, inputs kept safe, and help."""

import dataclasses
import json
import pickle
import pydoc
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import setka
from setka.benchmark.networks import generate
from setka.engine.solve.normal import Normal
from setka.options.adjusting import OptionKeywords
from setka.units import arcsec, mm
from tests.globe import random_globe
from tests.reference import random_survey

DATA = Path(__file__).parents[1] / "data"
SAMPLE = Path(__file__).parent / "formats/samples/setka-result-1.json"
STATION = setka.Instrument(distance=2 * mm, direction=2 * arcsec)
JOBS = {
    "huber": lambda **own: setka.adjust(setka.read(DATA / "monitoring"), blunders="huber", **own),
    "consider": lambda **own: setka.adjust(
        random_survey(1, ["distance", "direction"], control="consider", exact=["azimuth"], correlated=True).network(),
        estimate=[setka.Estimate("constant", sigma=0.01)],
        **own,
    ),
    "free": lambda **own: setka.adjust(random_survey(2, ["slope", "zenith"], control=None).network(), free=True, **own),
    "grid": lambda **own: setka.adjust(setka.read(DATA / "traverse"), crs="EPSG:32633", instrument=STATION, **own),
    "ellipsoid": lambda **own: setka.adjust(random_globe(1, ["baseline"]).network(control=[0], fix="xyz"), **own),
    "design": lambda **own: setka.design(setka.read(DATA / "tunnel"), confidence=0.9, **own),
    "side shot": lambda **own: setka.adjust(setka.read(DATA / "monitoring").without(rows=range(30)), **own),
}


def assert_same_figures(first, second):
    for part in ("points", "observations", "baselines"):
        assert getattr(first, part).to_frame().equals(getattr(second, part).to_frame()), part
    np.testing.assert_allclose(first.points.covariance, second.points.covariance, rtol=1e-12)
    names = "options solver dof sigma0 global_test confidence scale exclusions warnings reductions orientations"
    for name in names.split():
        assert repr(getattr(first, name)) == repr(getattr(second, name))
    point = list(first.points)[3]
    assert repr((first.points[point], first.confidence_ellipse(point))) == repr(
        (second.points[point], second.confidence_ellipse(point))
    )


@pytest.mark.parametrize("job", JOBS)
def test_a_pickled_result_rebuilds_its_factor_when_first_needed(job, solver, monkeypatch, tmp_path):
    result, factors, factorise = JOBS[job](solver=solver), [], Normal.factorise
    monkeypatch.setattr(Normal, "factorise", lambda *given, **named: factors.append(1) or factorise(*given, **named))
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert_same_figures(result, copy)
    assert not factors
    ids = [name for name, point in result.points.items() if point.sx > 0]
    line = setka.Distance(ids[0], ids[1:])
    assert copy.covariance(line) == pytest.approx(result.covariance(line), rel=1e-7, abs=1e-16)
    assert copy.budget(ids[0]).total == pytest.approx(result.budget(ids[0]).total) and len(factors) == 1
    texts = [setka.write(own, tmp_path / "r.txt")[0].read_text("utf-8") for own in (result, copy)]
    assert texts[0] == texts[1]


def test_large_results_networks_and_comparisons_are_pickled(monkeypatch):
    network = generate("grid", 9000, "consider", control=200).network
    result = setka.adjust(pickle.loads(pickle.dumps(network)))
    copy, far = pickle.loads(pickle.dumps(result)), setka.Distance("300", "8000")
    assert copy.sigma(far) == pytest.approx(result.sigma(far), rel=1e-7)
    found = setka.compare([setka.read(path) for path in sorted(DATA.glob("dam/2025*"))])
    assert pickle.loads(pickle.dumps(found)).history.to_frame().equals(found.history.to_frame())
    kept = pickle.dumps(network)
    monkeypatch.setattr("setka.support.pickles.__version__", "9")
    with pytest.raises(setka.InputError, match="pickled by Setka"):
        pickle.loads(kept)


@pytest.mark.parametrize("job", JOBS)
def test_a_result_comes_back_from_its_json(job, tmp_path):
    result = JOBS[job]()
    loaded = setka.load(*setka.write(result, tmp_path / "a.json"))
    for own in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert_same_figures(result, own)
        assert repr((own, dict(own.groups), own.parameters)) == repr((result, dict(result.groups), result.parameters))
    assert setka.write(loaded, tmp_path / "b.json")[0].read_bytes() == (tmp_path / "a.json").read_bytes()


def test_a_result_of_version_1_opens_and_says_what_it_lacks(tmp_path):
    result = setka.load(SAMPLE)
    assert isinstance(result, setka.Result) and "BM101" in result._repr_html_()
    assert (result.points["BM101"].z, result.observations.w[0]) == pytest.approx((152.419126, 1.627799))
    assert (result.options.instrument.levelling, result.global_test.passed) == (0.001, True)
    with pytest.raises(setka.InputError, match=r"not a network.*setka\.load"):
        setka.read(SAMPLE)
    for ask in (
        lambda: result.sigma(setka.HeightDifference("N1", "N2")),
        lambda: result.budget("N1"),
        lambda: result.loops,
        result.as_control,
        lambda: setka.write(result, tmp_path / "r.html"),
        lambda: setka.check(result, setka.Tolerances(height=0.001)),
    ):
        with pytest.raises(setka.InputError, match="adjust the network again"):
            ask()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format_version": 1', '"format_version": 2', "newer Setka"),
        ("setka-result", "setka-report", "it holds a setka-report"),
        ('"sz"', '"size"', "'sz' is missing"),
        ('"dof": 7', '"dof": "7"', "dof has the wrong type"),
        ('"title"', "title", "line 5: this is not JSON"),
    ],
)
def test_damaged_results_are_refused(old, new, words, tmp_path):
    (tmp_path / "r.json").write_text(SAMPLE.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(setka.InputError, match=words):
        setka.load(tmp_path / "r.json")


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=3),
    lambda own: st.lists(own, max_size=2) | st.dictionaries(st.text(max_size=2), own, max_size=2),
    max_leaves=3,
)


@settings(max_examples=200)
@given(st.data(), ANY_JSON)
def test_any_damage_to_a_result_gives_an_input_error_at_worst(tmp_path, data, value):
    part = content = json.loads(SAMPLE.read_bytes())
    while True:
        key = data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        if not (isinstance(part[key], dict | list) and part[key] and data.draw(st.integers(0, 3))):
            break
        part = part[key]
    part[key] = value
    (tmp_path / "r.json").write_text(json.dumps(content))
    with suppress(setka.InputError):
        result = setka.load(tmp_path / "r.json")
        assert len(result.points.sigmas) == len(content["points"]) and repr(result)


def test_nothing_that_is_written_overwrites_an_input(tmp_path):
    (path,) = setka.write(setka.read(DATA / "dam/2024-04-10.csv"), tmp_path / "net.csv")
    network, before = setka.read(path), path.read_bytes()
    simulation, comparison = setka.simulate(network, 5), setka.compare([network, network])
    subjects = [
        network.without(rows=0),
        setka.Network().joined(network),
        pickle.loads(pickle.dumps(setka.adjust(network))),
        setka.simulated_network(network),
        setka.sweep_sigma(network, "slope", [0.001]),
        setka.detectable_movement(network),
        *(simulation, simulation.points, comparison, comparison.history, comparison.points.table),
    ]
    for subject in subjects:
        with pytest.raises(setka.InputError, match="input file"):
            setka.write(subject, path)
    assert path.read_bytes() == before
    setka.write(setka.braced_squares(), path)  # Setka wrote it, and this does not come from it

    old, new = (shutil.copy(DATA / f"transform/{name}.csv", tmp_path) for name in ("old", "new"))
    found = setka.transform_coordinates(setka.read_coordinates(old), setka.read_coordinates(new))
    (tmp_path / "link.csv").symlink_to(new)
    for subject in (found, setka.Table({"a": [1]}), setka.braced_squares()):
        with pytest.raises(setka.InputError, match="input file"):
            setka.write(subject, tmp_path / "link.csv")
    assert Path(new).read_bytes() == (DATA / "transform/new.csv").read_bytes()


def test_help_and_keywords_cover_every_option():
    names, text = [own.name for own in dataclasses.fields(setka.Options)], pydoc.render_doc(setka.Options)
    assert names == list(OptionKeywords.__annotations__)
    assert [name for name in names if f"    {name}: " not in text] == []
    assert "alpha: Test each observation at this significance level." in text
