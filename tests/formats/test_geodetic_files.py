import json
import math
import runpy
import shutil
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from pyproj import Transformer

import setka
from setka.units import mm
from tests.damage import EDITS, damaged
from tests.globe import SECOND, frame, geodetic, random_globe
from tests.instruments import packed

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
CASES = sorted((SHARED / "geodetic" / "cases").glob("*"))
JOB = "data/gnss/*.csv --crs EPSG:25833 --distance-sigma 2+2 --angle-sigma 2 --levelling-sigma 1"
LETTERS = {"slope": "S", "zenith": "V", "dh": "L", "angle": "A", "astronomic_azimuth": "K", "arc": "E"}
GLOBE = random_globe(0, ["baseline", *LETTERS], (48.0, 15.0), count=5)
GLOBE.refraction = 0.0
GLOBE.measure(np.random.default_rng(0))


def signed(degrees):
    return "-" * (degrees < 0) + packed(math.radians(abs(degrees)), 6)


def stations(holds=("CCC", *["FFF"] * 4)):
    """In each of the four forms."""
    for i, mark in enumerate(GLOBE.truth):
        lat, lon, height = geodetic(mark)
        above = f"{height - GLOBE.geoid[i, 0]:.6f}"
        east, north = Transformer.from_crs(4258, 25833).transform(lat, lon)
        forms = [
            ("LLH", signed(lat), signed(lon), above),
            ("LLh", signed(lat), signed(lon), f"{height:.6f}"),
            ("UTM", f"{east:.6f}", f"{north:.6f}", above),
            ("XYZ", *(f"{own:.6f}" for own in mark)),
        ]
        yield f"P{i}", holds[i], *forms[i % 4], "N33" * (i == 2)


def geo():
    return "any title\n" + "".join(
        f"{f'P{i}':<40}{n:10.6f}{xi / SECOND:19.5f}{eta / SECOND:10.5f}\n" for i, (n, xi, eta) in enumerate(GLOBE.geoid)
    )


def dna(holds=("CCC", *["FFF"] * 4), scalars=(1, 1, 1, 1)):
    stn = "".join(f"{n:<20}{c} {t}{x:>20}{y:>20}{z:>20}{zone}\n" for n, c, t, x, y, z, zone in stations(holds))
    msr = ""
    for row in GLOBE.rows:
        names = "".join(f"{f'P{point}':<20}" for point in row.points).ljust(60)
        if row.kind == "baseline":
            msr += f"G {names}" + "".join(f"{own:10.2f}" for own in scalars) + f"{'ITRF2020':>20}{'01.01.2026':>20}\n"
            msr += "".join(
                f"{row.value[i]:82.6f}" + "".join(f"{own:20.13e}" for own in row.covariance[i, : i + 1]) + "\n"
                for i in range(3)
            )
            continue
        value, sigma = row.value[0], row.covariance[0, 0] ** 0.5
        minutes, seconds = divmod(value / SECOND, 60)
        reading = (
            f"{'':14}{minutes // 60:4.0f}{minutes % 60:2.0f}{seconds:8.5f}"
            if LETTERS[row.kind] in "VAK"
            else f"{value:14.6f}{'':14}"
        )
        sigma /= SECOND if LETTERS[row.kind] in "VAK" else 1
        msr += f"{LETTERS[row.kind]} {names}{reading}{sigma:9.4f}{row.heights[0]:7.5f}{row.heights[1]:7.5f}\n"
    return {"a.stn": f"!#=DNA 3.01 STN\n{stn}", "a.msr": f"!#=DNA 3.01 MSR\n* a comment\n{msr}", "a.geo": geo()}


def dynaml():
    def tags(**fields):
        return "".join(f"<{name}>{text}</{name}>" for name, text in fields.items())

    lines = [
        tags(
            DnaStation=tags(
                Name=n, Constraints=c, Type=t, StationCoord=tags(XAxis=x, YAxis=y, Height=z, HemisphereZone=zone)
            )
        )
        for n, c, t, x, y, z, zone in stations()
    ]
    for row in GLOBE.rows:
        ends = tags(
            **{name: f"P{point}" for name, point in zip(("First", "Second", "Third"), row.points, strict=False)}
        )
        if row.kind == "baseline":
            sigmas = {f"Sigma{'XYZ'[i]}{'XYZ'[j]}": row.covariance[i, j] for i in range(3) for j in range(i, 3)}
            own = tags(Type="G", GPSBaseline=tags(**dict(zip("XYZ", row.value, strict=True)), **sigmas))
        else:
            angular = LETTERS[row.kind] in "VAK"
            own = tags(
                Type=LETTERS[row.kind],
                Value=packed(row.value[0], 5) if angular else row.value[0],
                StdDev=row.covariance[0, 0] ** 0.5 / (SECOND if angular else 1),
                InstHeight=row.heights[0],
                TargHeight=row.heights[1],
            )
        lines.append(tags(DnaMeasurement=ends + own))
    return {"a.xml": "<DnaXmlFormat>\n" + "\n".join(lines) + "\n</DnaXmlFormat>", "a.geo": geo()}


def adjusted(folder, files, **options):
    for name, text in files.items():
        (folder / name).write_text(text)
    return setka.adjust(setka.read(*(folder / name for name in files)), scale="apriori", **options)


@pytest.mark.skipif(not CASES, reason="DynAdjust's networks are not part of Setka; they belong in ../shared/geodetic")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
@pytest.mark.slow_but_every(3)
def test_dynadjusts_networks_agree(cli, case):
    cli(f"adjust {' '.join(str(path) for path in case.iterdir() if path.suffix != '.json')} --scale apriori -o r.json")
    difference = runpy.run_path(str(SHARED / "tools" / "conform_geodetic.py"))["difference"]
    assert difference(*(json.loads(path.read_bytes()) for path in (Path("r.json"), case / "expected.json"))) is None


@pytest.mark.parametrize("writer", [dna, dynaml])
def test_dynadjusts_files_give_the_networks_own_result(tmp_path, writer):
    found, expected = (
        adjusted(tmp_path, writer()),
        setka.adjust(GLOBE.network([0], fix="xyz"), refraction=0, scale="apriori"),
    )
    assert found.points.geocentric == pytest.approx(expected.points.geocentric, abs=0.03 * mm)
    assert found.points.sigmas == pytest.approx(expected.points.sigmas, rel=1e-4)
    assert [any(words in own for own in found.warnings) for words in ("northern", "LLh station")] == [True, True]


def test_holds_follow_each_forms_own_axes(tmp_path):
    result = adjusted(tmp_path, dna(("FFC", "CFF", "CFF", "FCF", "FFF")))
    assert (result.points.sigmas == 0).tolist() == [[0, 0, 1], [1, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 0]]
    assert result.points["P3"].ecef_y == pytest.approx(GLOBE.truth[3, 1], abs=1e-6)


def test_scalars_act_once_and_to_the_north_east_and_up(tmp_path):
    result, axes = adjusted(tmp_path, dna(scalars=(2, 3, 5, 7))), frame(GLOBE.truth[0])
    mapping = axes.T @ np.diag(np.sqrt([3, 5, 7])) @ axes
    expected = np.sqrt(np.diag(2 * mapping @ GLOBE.rows[0].covariance @ mapping.T))
    assert result.observations.sigma[result.baselines.row[0] + np.arange(3)] == pytest.approx(expected)
    assert any("DynAdjust applies it twice" in own for own in result.warnings)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("a.stn", "!#=DNA 3.01 STN\n", "", "line 1: only versions"),
        ("a.stn", "P1 ", "P0 ", "line 3: station P0 is listed twice"),
        ("a.stn", "N33", "N77", "line 4: its zone"),
        ("a.msr", "\nL ", "\nW ", r"line \d+: 'W' is no type"),
        (
            "a.msr",
            "G P0                  P1                  ",
            f"X P0{'':18}P1{'':18}9999",
            "line 3: .* limit of 1,666",
        ),
        ("a.msr", "e-0", "e-x", "line 3: .* is not a number"),
        ("a.geo", "P1 ", "P0 ", "line 3: station P0 is listed twice"),
    ],
)
def test_faults_are_named(tmp_path, name, old, new, words):
    files = dna()
    with pytest.raises(setka.InputError, match=f"{name}, {words}"):
        adjusted(tmp_path, files | {name: files[name].replace(old, new, 1)})


def as_other_matrix(text, form):
    head, _, rest = text.partition("+SOLUTION/MATRIX_ESTIMATE L COVA\n")
    matrix = np.zeros((15, 15))
    for row, column, *values in (line.split() for line in rest.splitlines()[:-2]):
        matrix[int(row) - 1, int(column) - 1 :][: len(values)] = values
    matrix += np.tril(matrix, -1).T
    sigmas = np.sqrt(np.diag(matrix))
    matrix = np.linalg.inv(matrix) if form == "INFO" else matrix / np.outer(sigmas, sigmas) - np.diag(1 - sigmas)
    lines = "".join(f" {i + 1:5} {j + 1:5} {matrix[i, j]:21.14E}\n" for j in range(15) for i in range(j + 1))
    return f"{head}+SOLUTION/MATRIX_ESTIMATE U {form}\n{lines}-SOLUTION/MATRIX_ESTIMATE\n%ENDSNX\n"


@pytest.mark.parametrize("form", ["COVA", "CORR", "INFO"])
def test_a_result_written_as_sinex_is_control_for_a_joint_adjustment(tmp_path, form):
    upper = GLOBE.network([0], sx=0.004, sy=0.002, sz=0.006)
    alone = setka.adjust(upper, scale="apriori")
    text = setka.write(alone, tmp_path / "upper.snx")[0].read_text()
    assert max(map(len, text.splitlines())) <= 80
    lines = [
        f"ecef_vector,P{i},NEW,{x},{y},{z},3\n"
        for i in (1, 3)
        for x, y, z in [GLOBE.truth[0] + 500 + i * 2 * mm - GLOBE.truth[i]]
    ]
    files = {
        "a.snx": text if form == "COVA" else as_other_matrix(text, form),
        "b.csv": "type,from,to,dx,dy,dz,sigma\n" + "".join(lines),
    }
    for line in lines:
        upper.add_ecef_vectors(*line.split(",")[1:3], *map(float, line.split(",")[3:6]), sigma=3 * mm)
    joint, found = setka.adjust(upper, scale="apriori").points, adjusted(tmp_path, files).points
    held = adjusted(tmp_path, files, control="consider").points
    order = [list(found).index(name) for name in joint]
    assert found.geocentric[order] == pytest.approx(joint.geocentric, abs=1e-6)
    assert found.sigmas[order] == pytest.approx(joint.sigmas, rel=1e-5)
    assert held.geocentric[order[:5]] == pytest.approx(alone.points.geocentric, abs=1e-6)
    assert held["NEW"].sz > found["NEW"].sz


def test_sinex_keeps_long_names_and_fixed_points(cli):
    cli(f"adjust {JOB} -o a.snx -o a.json")
    again = setka.adjust(setka.read("a.snx")).points
    for point in json.loads(Path("a.json").read_bytes())["points"]:
        own = again[point["id"]]
        assert (own.ecef_z, own.sz) == pytest.approx((point["ecef_z"], point["sz"]), abs=1e-7)


def test_starnets_positions_and_vectors(tmp_path):
    lat, lon, height = geodetic(GLOBE.truth[0])
    lines = [
        ".3D",
        ".UNITS METERS",
        ".GPS WEIGHT COVARIANCE",
        ".GPS FACTOR 2 VERT 3",
        f"PH P0 {signed(lat)} {signed(-lon)} {height} ! ! !",
    ]
    for row in GLOBE.rows[:10]:
        c = row.covariance
        lines += [
            "G0 'a day",
            "G1 P{}-P{} {} {} {}".format(*row.points, *row.value),
            "G2 {} {} {}".format(*np.diag(c)),
            f"G3 {c[0, 1]} {c[0, 2]} {c[1, 2]}",
        ]
    found, files = adjusted(tmp_path, {"a.dat": "\n".join(lines)}), dna(scalars=(1, 4, 4, 9))
    files["a.msr"] = files["a.msr"].partition("\nS ")[0]
    expected = adjusted(tmp_path, files)
    assert found.points.geocentric == pytest.approx(expected.points.geocentric, abs=0.05 * mm)
    assert found.points.sigmas == pytest.approx(expected.points.sigmas, rel=1e-5)
    with pytest.raises(setka.InputError, match="ends inside a vector"):
        adjusted(tmp_path, {"a.dat": "\n".join(lines[:-1])})


def test_the_everyday_job_and_all_its_outputs(cli):
    run = cli(
        f"adjust {JOB} " + " ".join(f"-o r.{end}" for end in ("json", "csv", "xlsx", "geojson", "dxf", "txt", "svg"))
    )
    record = json.loads(Path("r.json").read_bytes())
    jsonschema.validate(record, json.loads((ROOT / "docs" / "result.schema.json").read_bytes()))
    assert "test passes" in run.out and Path("r.baselines.csv").exists()
    (warning,) = run.err.splitlines()
    assert "no deflections of the vertical" in warning
    places = json.loads(Path("r.geojson").read_bytes())["features"]
    for point, place in zip(record["points"], places, strict=False):
        lat, lon, height = geodetic([point[f"ecef_{axis}"] for axis in "xyz"])
        assert Transformer.from_crs(4258, 25833).transform(lat, lon) == pytest.approx(
            (point["y"], point["x"]), abs=1e-6
        )
        assert (math.radians(lat), height, point["z"]) == pytest.approx(
            (point["latitude"], point["ellipsoidal_height"], point["orthometric_height"])
        )
        assert place["geometry"]["coordinates"] == pytest.approx([lon, lat], abs=1e-9)
    assert "cannot hold" in cli(f"adjust {JOB} -o r.xml", 2).err + cli(f"convert {JOB} -o r.gkf", 2).err
    assert "--crs" in cli(f"adjust {JOB.replace('--crs EPSG:25833', '')}", 2).err


@pytest.mark.parametrize(
    "line", [JOB, f"{JOB} --only plan", "a.stn a.msr a.geo", "a.snx a.msr", "a.stn a.msr a.snx a.geo --crs EPSG:25833"]
)
def test_converted_tables_give_the_same_adjustment(cli, line):
    adjusted(Path(), dna(("CCC", "FFF", "FFC", "FCF", "FFF"), (1, 2, 3, 4)))
    setka.write(setka.adjust(GLOBE.network([0], sx=0.004, sy=0.002, sz=0.006)), "a.snx")
    cli(f"convert {line} -o t.csv")
    found = []
    for own in (line, "t.csv"):
        cli(f"adjust {own} -o r.json")
        found.append(
            [
                [point[key] for key in ("ecef_x", "ecef_y", "ecef_z", "sx", "sy", "sz")]
                for point in json.loads(Path("r.json").read_bytes())["points"]
            ]
        )
    assert np.array(found[1], float) == pytest.approx(np.array(found[0], float), abs=2e-6, nan_ok=True)
    assert ("\necef_vector" in Path("t.csv").read_text("utf-8")) != ("only" in line)


def test_a_map_across_the_180th_meridian_stays_whole(tmp_path):
    globe = random_globe(0, ["baseline"], "Fiji", 1e5)
    result = setka.adjust(globe.network([0], fix="xyz"))
    features = json.loads(setka.write(result, tmp_path / "a.geojson")[0].read_bytes())["features"]
    assert features[1]["geometry"]["coordinates"] == pytest.approx(geodetic(globe.truth[1])[1::-1], abs=1e-6)
    assert max(np.ptp(np.array(own["geometry"]["coordinates"])[..., 0]) for own in features) < 1


@pytest.mark.parametrize("cells", ["-33.5,-71.25", "33.5 S,71.25W", "S33-30-00,W 71°15′", "-33 30 00,288.75"])
def test_latitudes_and_longitudes_as_people_write_them(read, cells):
    network = read(
        f"id,latitude,longitude,z,fix\nA,{cells},5,north east up\n", "type,from,to,value,sigma\ndh,A,B,1,1\n"
    )
    assert np.degrees(setka.adjust(network).points.geodetic[0, :2]) == pytest.approx([-33.5, -71.25])


def test_x_and_y_keep_their_meaning_and_geocentric_numbers_are_warned_of(read):
    vector = "type,from,to,dx,dy,dz,sigma\nbaseline,A,B,{},1\n"
    plain = setka.adjust(read("id,x,y,z,latitude,longitude,fix\nA,1,2,3,48 or so,15,xyz\n", vector.format("600,0,9")))
    assert plain.points.xyz[1].tolist() == [601, 2, 12] and not [own for own in plain.warnings if "geocentric" in own]
    for place, line, words in (
        ("1,2,3", "600,-300,700", "type ecef_vector"),
        ("{},{},{}".format(*GLOBE.truth[0]), "1,1,1", "ecef_x"),
    ):
        assert words in str(setka.adjust(read(f"id,x,y,z,fix\nA,{place},xyz\n", vector.format(line))).warnings)


def test_a_mixture_of_frames_is_warned_of(read):
    lines = "type,from,to,dx,dy,dz,sigma,frame,epoch\n" + "ecef_vector,A,B,1,1,1,1,{},2020.0\n" * 2
    for name, mixed in (("ITRF2014", False), ("ETRS89", True)):
        result = setka.adjust(read("id,latitude,longitude,z,fix\nA,1,2,3,xyz\n", lines.format("ITRF2014", name)))
        assert "ITRF2014 at 2020.0" in str(result.reductions) and ("frames are mixed" in str(result.warnings)) == mixed


@pytest.mark.parametrize("name", ["a.stn", "a.msr", "a.geo", "a.xml", "a.snx"])
@settings(max_examples=40)
@given(edits=EDITS)
@pytest.mark.slow_but_every(5)
def test_any_damage_gives_a_network_or_a_message(tmp_path_factory, name, edits):
    path = tmp_path_factory.getbasetemp() / name
    shutil.copy(ROOT / "tests" / "formats" / "samples" / "sinex-1.snx", path)
    path.write_text(damaged((dna() | dynaml()).get(name) or path.read_text(), edits), "utf-8", "replace")
    try:
        assert isinstance(setka.read(path), setka.Network)
    except setka.InputError as error:
        assert name in str(error) or "no total-station" in str(error)
