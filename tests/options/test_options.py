"""Every option means the same as a flag, in a job file, in a table's header and in Python."""

import dataclasses
import inspect
import json
import pickle
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import setka
from setka.cli.arguments import command_parser
from setka.cli.main import main
from setka.options.merging import FLAG_OPTIONS, HEADER_OPTIONS
from setka.options.presentation import PRESENTATION_OPTIONS
from setka.options.reading import READING_OPTIONS
from setka.options.tolerances import TOLERANCE_OPTIONS
from setka.units import arcsec, mm, ppm
from tests.instruments import US_FOOT

METER = {"distance": 2 * mm, "per_length": 2 * ppm, "direction": 3 * arcsec, "levelling": 1 * mm, "vector": 5 * mm}
SIGMAS = "--distance-sigma 2+2 --angle-sigma 3 --levelling-sigma 1 --vector-sigma 5"
YARD = "data/yard/day1.gsi data/yard/day2.gsi data/yard/control.csv"
FREE = "data/yard/day1.gsi"
ALICE_SPRINGS = "-4052051.764,4212836.202,-2545106.025"
BASELINE = "\ntype,from,to,dx,dy,dz\necef_vector,A,B,900,800,3\n"
TEXTS = {
    "bare.csv": "id,x,y,fix\nA,0,0,xy\n\ntype,from,to,value\nazimuth,A,P,45.3\ndistance,A,P,100\n",
    "comma.csv": "id;z;fix\nA;0;z\n\ntype;from;to;value;sigma\ndh;A;B;1,234;1\n",
    "vectors.csv": "id,x,y,z,fix\nA,0,0,0,xyz\n\nfrom,to,dx,dy,dz\nA,B,900,20,3\n",
    "faces.csv": "type,from,to,value,sigma\ndistance,S,A,50,1\ndistance,S,B,70,1\ndirection,S,A,0-00-10,1\n"
    "direction,S,B,90-00-10,1\ndirection,S,B,269-59-50,1\ndirection,S,A,179-59-51,1\n",
    "labelled.csv": f"id,ecef_x,ecef_y,ecef_z,fix,frame,epoch\nA,{ALICE_SPRINGS},xyz,ITRF2014,2015.0\n{BASELINE}",
    "unlabelled.csv": f"id,ecef_x,ecef_y,ecef_z,fix\nA,{ALICE_SPRINGS},xyz\n{BASELINE}",
    "meridian.csv": "id,latitude,longitude,z,fix\nA,45,9,1500,z\nB,45.1,9,,\n\ntype,from,to,value,sigma\ndh,A,B,1,1\n",
    "own_sigmas.csv": "id,x,y,z,fix\nA,0,0,0,xyz\n\nfrom,to,dx,dy,dz,sx,sy,sz\nA,B,900,20,3,2,2,4\n",
    "list.txt": "A,10,20,30\n",
    "dh.csv": "type,from,to,value,sigma\ndh,A,B,1.5,1\n",
    "no_station.gsi": "110001+0000000A 21.323+00000000 22.323+09000000 31..00+00100000 \n"
    "110002+0000000B 21.323+09000000 22.323+09000000 31..00+00100000 \n",
    "coded.gsi": "410001+00000007 42....+0000000S 43....+00001500 \n"
    "110001+0000000A 21.323+00000000 22.323+09000000 31..00+00100000 \n"
    "110002+0000000B 21.323+09000000 22.323+09000000 31..00+00100000 \n",
    "mirror.gkf": """<gama-local><network axes-xy="en"><points-observations><point id="A" x="0" y="0" z="0" fix="xyz"/>
<point id="B" adj="xyz"/><vectors><vec from="A" to="B" dx="1" dy="2" dz="3"/>
<cov-mat dim="3" band="1">4 1 4 1 4</cov-mat></vectors></points-observations></network></gama-local>""",
}

# For each option: the files and the other flags of a job, the option's text, and its keywords in Python.
CASES = {
    "control": ("data/levelling", "consider", {"control": "consider"}),
    "free": (FREE, "", {"free": True}),
    "datum": (FREE, "S1,S2", {"datum": ["S1", "S2"]}),
    "strict": (f"{YARD} dh.csv", "", {"strict": True}),
    "scale": (YARD, "apriori", {"scale": "apriori"}),
    "confidence": (YARD, "0.9", {"confidence": 0.9}),
    "alpha": (YARD, "0.05", {"alpha": 0.05}),
    "power": (YARD, "0.9", {"power": 0.9}),
    "blunders": ("data/monitoring", "snoop", {"blunders": "snoop"}),
    "max_blunders": (f"{YARD} --blunders snoop --distance-sigma 0.01", "1", {"max_blunders": 1}),
    "variance_components": (YARD, "", {"variance_components": True}),
    "only": (YARD, "plan", {"only": "plan"}),
    "mean_rounds": (YARD, "", {"mean_rounds": True}),
    "crs": ("data/traverse", "EPSG:32633", {"crs": "EPSG:32633"}),
    "curvature": (YARD, "", {"curvature": True}),
    "refraction": (YARD, "0.13", {"refraction": 0.13}),
    "mean_height": (f"{YARD} --curvature", "900", {"mean_height": 900.0}),
    "geoid": ("data/traverse --crs EPSG:32633", "45", {"geoid": 45.0}),
    "orthometric": ("meridian.csv", "", {"orthometric": True}),
    "vector_factors": ("own_sigmas.csv", "2,5", {"vector_factors": (2, 5)}),
    "vector_centring": ("own_sigmas.csv", "3", {"vector_centring": 3 * mm}),
    "frame": ("labelled.csv", "GDA2020", {"frame": "GDA2020"}),
    "epoch": ("labelled.csv --plate AUST", "2025.5", {"epoch": 2025.5}),
    "plate": ("labelled.csv --epoch 2025.5", "AUST", {"plate": "AUST"}),
    "file_frame": ("unlabelled.csv --frame GDA2020", "unlabelled.csv=GDA94", {"file_frame": "unlabelled.csv=GDA94"}),
    "pipeline": ("labelled.csv --frame GDA2020", "'+proj=helmert +x=1'", {"pipeline": "+proj=helmert +x=1"}),
    "estimate": (YARD, "constant=-3+-2", {"estimate": [setka.Estimate("constant", value=-3 * mm, sigma=2 * mm)]}),
    "ignore_face_errors": ("faces.csv --free", "", {"ignore_face_errors": True}),
    "unit_length": (f"{YARD} --estimate cyclic", "10", {"unit_length": 10.0}),
    "max_iterations": ("data/monitoring", "1", {"max_iterations": 1}),
    "solver": (YARD, "superlu", {"solver": "superlu"}),
    "memory_limit": (YARD, "1e-06", {"memory_limit": 1000.0}),
    "distance_sigma": (YARD, "5", {"instrument": {"distance": 5 * mm, "per_length": 0.0}}),
    "angle_sigma": (YARD, "7", {"instrument": {"direction": 7 * arcsec}}),
    "zenith_sigma": (YARD, "7", {"instrument": {"zenith": 7 * arcsec}}),
    "centring_sigma": (YARD, "1", {"instrument": {"centring": 1 * mm}}),
    "height_sigma": (YARD, "2", {"instrument": {"height": 2 * mm}}),
    "levelling_sigma": ("data/levelling", "3", {"instrument": {"levelling": 3 * mm}}),
    "vector_sigma": ("vectors.csv", "3+1", {"instrument": {"vector": 3 * mm, "vector_per_length": 1 * ppm}}),
    "angles": ("bare.csv", "gon", {"angles": "gon"}),
    "decimal": ("comma.csv", "point", {"decimal": "point"}),
    "encoding": ("cyrillic.csv", "koi8-r", {"encoding": "koi8-r"}),
    "like_gama": ("mirror.gkf", "", {"like_gama": True}),
    "length_unit": ("vectors.csv", "usft", {"length_unit": "usft"}),
    "output_unit": (YARD, "ift", {"output_unit": "ift"}),
    "point_columns": ("list.txt dh.csv --fix A", "PNEZ", {"point_columns": "PNEZ"}),
    "fix": ("list.txt dh.csv --point-columns PNEZ", "A", {"fix": "A"}),
    "release": (YARD, "CP3", {"release": "CP3"}),
    "station": ("no_station.gsi --free", "S", {"station": "S"}),
    "station_code": ("coded.gsi --free", "7", {"station_code": "7"}),
    "alias": (YARD, "S2CHK=S2", {"alias": {"S2CHK": "S2"}}),
    "exclude": (YARD, "day1.gsi:3", {"exclude": "day1.gsi:3"}),
    "turning_points": ("data/yard/levels.dat --free", "all", {"turning_points": "all"}),
}
# The other flags of those jobs, in Python.
BESIDE = {
    "--blunders snoop": {"blunders": "snoop"},
    "--distance-sigma 0.01": {"instrument": {"distance": 0.01 * mm, "per_length": 0.0}},
    "--curvature": {"curvature": True},
    "--crs EPSG:32633": {"crs": "EPSG:32633"},
    "--estimate cyclic": {"estimate": "cyclic"},
    "--plate AUST": {"plate": "AUST"},
    "--epoch 2025.5": {"epoch": "2025.5"},
    "--frame GDA2020": {"frame": "GDA2020"},
    "--free": {"free": True},
    "--fix A": {"fix": "A"},
    "--point-columns PNEZ": {"point_columns": "PNEZ"},
}


@pytest.fixture
def outcome(cli, capsys):
    """The figures and the report of a command, or the exit code of one that fails."""
    for name, text in TEXTS.items():
        Path(name).write_text(text)
    Path("cyrillic.csv").write_bytes("id,z,fix\nРп,0,z\n\ntype,from,to,value,sigma\ndh,Рп,Б,1,1\n".encode("koi8-r"))

    def run(line):
        code = main(["adjust", *shlex.split(line), "-o", "result.json", "-o", "result.csv"])
        capsys.readouterr()
        return code or figures()

    return run


def figures():
    content = json.loads(Path("result.json").read_bytes())
    summary = [content[key] for key in ("dof", "solver", "scale", "confidence")]
    rows = [(row["sigma"], row["residual"], row["detectable_blunder"], row["used"]) for row in content["observations"]]
    rounded = np.array(rows, float).round(9).tolist()
    return repr((summary, rounded, [point["cxy"] for point in content["points"]], Path("result.csv").read_bytes()))


def in_python(files, keywords):
    reading = {name: keywords.pop(name) for name in list(keywords) if name in READING_OPTIONS}
    try:
        result = setka.adjust(setka.read(*files, **reading), **keywords)
    except setka.SetkaError as error:
        return 2 if isinstance(error, setka.InputError) else 3
    setka.write(result, "result.json")
    setka.write(result, "result.csv")
    return figures()


def test_every_option_has_a_case():
    assert CASES.keys() == FLAG_OPTIONS.keys() - TOLERANCE_OPTIONS.keys() - PRESENTATION_OPTIONS.keys()
    keywords = inspect.signature(setka.read).parameters.keys() - {"sources", "crs"}
    assert keywords == READING_OPTIONS.keys()


@pytest.mark.parametrize("name", CASES)
def test_an_option_is_the_same_from_every_source(name, outcome):
    job, text, keywords = CASES[name]
    files = job.partition(" --")[0].split()
    flag = f"{FLAG_OPTIONS[name].flag} {text}"
    expected = outcome(f"{SIGMAS} {job} {flag} --save-job jobs/saved.toml")
    assert expected != outcome(f"{SIGMAS} {job}")

    beside = {key: value for words, own in BESIDE.items() if words in job for key, value in own.items()}
    instrument = setka.Instrument(**METER | beside.get("instrument", {}) | keywords.get("instrument", {}))
    assert in_python(files, beside | keywords | {"instrument": instrument}) == expected
    if expected != 2:
        assert outcome("jobs/saved.toml") == in_python(["jobs/saved.toml"], {}) == expected
    if name in HEADER_OPTIONS:
        # The flags would override the header's instrument, so all of it goes there.
        sigmas = "distance_sigma=2+2 angle_sigma=3 levelling_sigma=1 vector_sigma=5"
        implied = " curvature=yes" if name == "refraction" else ""
        Path("header.csv").write_text(f"# setka: format=1 {sigmas} {name}={text or 'yes'}{implied}\nid,z\n")
        assert outcome(f"{job} header.csv") == expected


def test_tolerances_are_the_same_from_a_job_file_and_in_python(cli):
    limits = "--max-position 2 --max-height 1 --max-relative 3 --min-redundancy 0.1 --function 'gap=distance(S1,S2)<4'"
    cli(f"adjust {YARD} {SIGMAS} {limits} --point N1 --save-job job.toml -o flags.json")
    cli("adjust job.toml -o job.json")
    tolerances = setka.Tolerances(
        position=2 * mm,
        height=mm,
        relative=3 * mm,
        redundancy=0.1,
        functions={"gap": (setka.Distance("S1", "S2"), 4 * mm)},
    )
    setka.write(setka.adjust(setka.read("job.toml")), "python.json", tolerances=tolerances)
    flags, job, python = (json.loads(Path(f"{name}.json").read_bytes()) for name in ("flags", "job", "python"))
    assert len(flags["checks"]) == 5 and flags["checks"] == job["checks"] == python["checks"]
    assert flags["budgets"][0]["subject"] == "point N1" and flags["budgets"] == job["budgets"]


@pytest.mark.parametrize("command", ["adjust", "design", "compare", "sweep", "simulate", "optimize", "convert"])
def test_a_command_has_the_flags_that_are_declared_for_it(command):
    flags = command_parser(command)._option_string_actions
    assert all((declared.flag in flags) == declared.is_taken_by(command) for declared in FLAG_OPTIONS.values())


REFRACTION = """# setka: format=1 curvature=yes refraction=0
id,x,y,z,fix
A,0,0,100,xyz
B,2000,0,,xy

type,from,to,value,sigma
zenith,A,B,90-00-00,2
"""


@pytest.mark.parametrize(
    ("options", "coefficient"),
    [
        (setka.Options(), 0.0),
        (setka.Options(refraction=0.13), 0.13),
        (setka.Options(curvature=False), 1.0),
        (setka.Options(crs=None, alpha=0.01), 0.0),
        (dataclasses.replace(setka.Options(), alpha=0.01), 0.0),
        (dataclasses.replace(setka.Options(), refraction=0.13), 0.13),
        (dataclasses.replace(setka.Options(refraction=0.13), alpha=0.01), 0.13),
        (pickle.loads(pickle.dumps(setka.Options(refraction=0.13))), 0.13),
        (dataclasses.replace(pickle.loads(pickle.dumps(setka.Options())), alpha=0.01), 0.0),
    ],
    ids=range(9),
)
def test_given_is_not_the_same_as_default(read, options, coefficient):
    assert setka.Options().refraction == 0.13
    rise = (1 - coefficient) * 2000**2 / (2 * 6_371_000)
    assert setka.adjust(read(REFRACTION), options).points["B"].z == pytest.approx(100 + rise, abs=0.1 * mm)


def test_a_job_file_can_switch_off_what_a_header_switches_on(read, tmp_path):
    job = 'format = "setka-job"\nformat_version = 1\nfiles = ["table.csv"]\n[options]\ncurvature = false\n'
    (tmp_path / "table.csv").write_text(REFRACTION)
    assert setka.adjust(read(job)).points["B"].z == pytest.approx(100)


def test_headers_that_disagree_are_named(read):
    result = setka.adjust(read(REFRACTION, "# setka: format=1 refraction=0.2\nid,z\n"))
    assert any("1.csv, line 1: it sets refraction to 0.2" in warning for warning in result.warnings)


def test_a_callers_instrument_overrides_a_jobs_as_the_flags_do(cli):
    shutil.copy(Path(__file__).parents[1] / "formats/samples/setka-job-1.toml", "job.toml")
    cli("adjust job.toml --angle-sigma 9 -o flags.json")
    result = setka.adjust(setka.read("job.toml"), instrument=setka.Instrument(direction=9 * arcsec))
    assert result.observations.sigma == pytest.approx(setka.load("flags.json").observations.sigma, nan_ok=True)
    assert result.observations.sigma[result.observations.kind == "direction"].min() >= 9 * arcsec
    again = setka.adjust(setka.read("job.toml"), setka.adjust(setka.read("job.toml")).options)
    assert again.observations.sigma[again.observations.kind == "direction"].min() < 2 * arcsec


def write_grid_job(size, header=""):
    Path("p.csv").write_text(f"{header}id,x,y,fix\nA,{500_000 / size},{950_000 / size},xy\n")
    Path("o.csv").write_text(f"type,from,to,value,sigma\nazimuth,A,P,0-00-00,1\ndistance,A,P,{100 / size},1\n")


def northing(*files, **reading):
    return setka.adjust(setka.read(*files, **reading)).points["P"].x


def test_a_grid_in_feet_sets_the_unit_from_every_source(cli):
    write_grid_job(US_FOOT)
    cli("adjust p.csv o.csv --crs EPSG:2232 --save-job job.toml --as-control control.csv --control-points A -o r.json")
    expected = pytest.approx(setka.load("r.json").points["P"].x)
    assert expected.expected == pytest.approx(500_100, abs=0.1)
    assert northing("job.toml") == expected
    assert northing("p.csv", "o.csv", crs="EPSG:2232") == expected
    assert northing("control.csv", "o.csv") == expected
    with pytest.raises(setka.InputError, match=r"give setka\.read the crs"):
        setka.adjust(setka.read("p.csv", "o.csv"), crs="EPSG:2232")
    assert "If you meant 5486 usft, give 1672.136" in cli("adjust job.toml --mean-height 5486").err
    write_grid_job(US_FOOT, "# setka: format=1 crs=EPSG:2232\n")
    assert northing("p.csv", "o.csv") == expected


def test_metres_beside_a_grid_in_feet_stay_metres(cli):
    """Setka 0.2 wrote such tables without naming their unit."""
    write_grid_job(1.0, "# setka: format=1 crs=EPSG:2232\n")
    assert "were read as metres" in cli("adjust p.csv o.csv --output-unit usft -o r.json").err
    assert setka.load("r.json").points["P"].x == pytest.approx(500_100, abs=0.1)
    cli("convert p.csv o.csv -o tables.csv")
    assert "read as metres" not in cli("adjust tables.csv --crs EPSG:2232 -o again.json").err
    assert setka.load("again.json").points["P"].x == pytest.approx(500_100, abs=0.1)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("solver", "memory_limit", "decimal")])
@pytest.mark.slow_but_every(3)
def test_converted_tables_repeat_the_job(name, cli, outcome):
    job, text, _ = CASES[name]
    expected = outcome(f"{SIGMAS} {job} {FLAG_OPTIONS[name].flag} {text} --save-job job.toml")
    cli("convert job.toml -o tables.csv")
    if expected == 3:
        cli("adjust tables.csv", 3)
        return
    cli("adjust tables.csv -o again.json")
    first, again = setka.load("result.json"), setka.load("again.json")
    assert (again.dof, again.scale, again.confidence, again.critical_w) == (
        first.dof,
        first.scale,
        first.confidence,
        first.critical_w,
    )
    # Without any coordinates, a free datum follows the start values, and so the round-off of the written angles.
    place = 0.1 * mm if job == FREE else 0.001 * mm
    assert again.points.xyz == pytest.approx(first.points.xyz, abs=place, nan_ok=True)
    assert again.points.sigmas == pytest.approx(first.points.sigmas, rel=1e-4, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
def test_simulated_data_keep_their_options(cli, extension):
    options = "--crs EPSG:32633 --mean-height 700 --estimate constant=5+-2"
    cli(f"simulate data/traverse {SIGMAS} {options} --runs 2 --data data.{extension}")
    result = setka.adjust(setka.read(f"data.{extension}"))
    assert (result.options.crs, result.options.mean_height) == ("EPSG:32633", 700)
    assert result.options.estimate == (setka.Estimate("constant", value=5 * mm, sigma=2 * mm),)
    assert result.sigma0 < 2.5


def test_what_a_written_file_cannot_hold_is_named(cli):
    assert "does not hold --runs, --seed" in cli(f"simulate {YARD} {SIGMAS} --runs 2 --seed 4 --save-job a.toml").err
    cli(f"adjust {YARD} {SIGMAS} --max-position 5 --save-job b.toml")
    assert "does not hold the job's --max-position" in cli("convert b.toml -o b.csv").err
    assert "give --curvature with it" in cli(f"convert {YARD} {SIGMAS} --curvature -o c.gkf").err


@pytest.mark.parametrize("folder", ["field", "jobs/2026", "."])
def test_a_saved_job_runs_from_any_folder(cli, monkeypatch, folder):
    shutil.copytree("data/yard", "field")
    places = "--exclude field/day1.gsi:3 --alias S2CHK=S2@./field/day2.gsi --fix field/control.csv"
    cli(
        f"adjust field/day1.gsi field/day2.gsi field/control.csv {SIGMAS} {places} --save-job {folder}/j.toml -o a.json"
    )
    expected = setka.load("a.json")
    monkeypatch.chdir(folder)
    cli("adjust j.toml --save-job deeper/k.toml")
    for name in ("j.toml", "deeper/k.toml"):
        result = setka.adjust(setka.read(name))
        assert (len(result.exclusions), result.sigma0) == (3, pytest.approx(expected.sigma0))
