"""Topcon, Leica IDX, LandXML and FBK files, against a simulated job and against the published samples."""

import json
import math
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings

import setka
from setka.formats.intake import Intake
from setka.formats.reading_state import Reading
from setka.formats.registry import Source, format_of, import_function
from tests.damage import EDITS, damaged

TRUTH = {"A": (500.0, 200.0, 100.0), "B": (710.4, 505.7, 104.25), "P": (550.5, 350.25, 91.3), "Q": (390.3, 410.9, 97.6)}
METER = setka.Instrument(distance=0.002, direction=1e-5)


def sights(station):
    """For each target: its name, the direction and the zenith angle in gon, and the slope distance."""
    for target in (name for name in TRUTH if name != station):
        north, east, up = np.subtract(TRUTH[target], TRUTH[station]) + np.array([0, 0, 1.8 - 1.5])
        level = math.hypot(north, east)
        yield (
            target,
            (math.atan2(east, north) * 200 / math.pi - 37) % 400,
            math.atan2(level, up) * 200 / math.pi,
            math.hypot(level, up),
        )


def check_sum(text):
    return f"{reduce(lambda total, byte: total ^ byte, text.encode(), 0):03}"


def gts6():
    text = ""
    for station in "AB":
        text += f"_'{station}_(_)1.500"
        for target, direction, zenith, slope in sights(station):
            level = slope * math.sin(zenith * math.pi / 200)
            reading = (
                f"?{slope * 1e3:+09.0f}m{zenith * 1e4:07.0f}{direction * 1e4:+08.0f}g{level * 1e3:+09.0f}t60+00+00"
            )
            text += f"_+{target}_ {reading}{check_sum(reading)}_*PIN {target}_,1.800"
    return text


def framed(text):
    blocks = [f"{text[at : at + 128]}{at // 128 % 10}" for at in range(0, len(text), 128)]
    return "".join(f"\x02{block}{check_sum(block)}\x03\r\n" for block in blocks) + "\x04"


def gts7():
    lines = ["JOB     YARD", "UNITS   M,G"]
    for station in "AB":
        lines += [f"STN     {station},1.500,", "XYZ     {1},{0},{2}".format(*TRUTH[station])]
        for target, direction, zenith, slope in sights(station):
            level, up = (slope * function(zenith * math.pi / 200) for function in (math.sin, math.cos))
            lines.append(f"SS      {target},1.800,PIN {target}")
            lines.append(
                f"SD      {direction},{zenith},{slope}" if station == "A" else f"HD      {direction - 400},{level},{up}"
            )
            lines.append("XYZ     {1},{0},{2}".format(*TRUTH[target]))
    return "\n".join(lines)


def idx():
    lines = [
        "HEADER",
        "\tVERSION 1.20",
        "\tUNITS",
        "\t\tANGULAR GRADS",
        "\t\tLINEAR METRE",
        "\tEND UNITS",
        "END HEADER",
        "DATABASE",
    ]
    lines.append("\tPOINTS (PointNo, PointID, East, North, Elevation, Code, CLASS)")
    lines += [
        f'\t\t{n},\t"{name}",\t{y},\t{x},\t{z},\t"PIN {name}",\tFIX;'
        for n, (name, (x, y, z)) in enumerate(TRUTH.items())
    ]
    lines += ["\tEND POINTS", "END DATABASE", "THEODOLITE"]
    for station in "AB":
        lines += [
            "\tSETUP",
            f'\t\tSTN_ID\t"{station}"',
            "\t\tINST_HT\t1.5;",
            "\tEND SETUP",
            "\tSLOPE(TgtID, SDist, Hz, Vz, RefHt)",
        ]
        lines += [
            f'\t\t"{target}"\t{slope}\t{direction}\t{zenith}\t1.8;'
            for target, direction, zenith, slope in sights(station)
        ]
        lines.append("\tEND SLOPE")
    return "\n".join([*lines, "END THEODOLITE"])


def fbk():
    lines = ["UNITS FOOT GRADS ! a remark", "HORIZ ANGLE RIGHT"]
    for station in "AB":
        lines += [f'STN "{station}" {1.5 / 0.3048}', f"PRISM {1.8 / 0.3048}"]
        lines += [
            f'F1 VA "{name}" {hz} {slope / 0.3048} {zenith} "PIN {name}"' for name, hz, zenith, slope in sights(station)
        ]
    return "\n".join(lines)


def landxml():
    """Its prism stands 0.4 m in front of each point, and its distances lack 30 ppm."""
    parts = ['<LandXML><Units><Metric linearUnit="meter" angularUnit="grads"/></Units><Survey>']
    leica = ['<HexagonLandXML><Survey><TPSCorrection uniqueID="air" atmosphericPPM="30"/>']
    for station in "AB":
        parts.append(f'<InstrumentSetup id="s{station}" stationName="{station}" instrumentHeight="1.5">')
        leica.append(f'<InstrumentSetup uniqueID="s{station}">')
        for target, direction, zenith, slope in sights(station):
            level, up = slope * math.sin(zenith * math.pi / 200) - 0.4, slope * math.cos(zenith * math.pi / 200)
            raw = (math.hypot(level, up) - 0.0344) / (1 + 30e-6) + 0.0344
            parts.append(
                f'<RawObservation targetHeight="1.8" horizAngle="{direction}" slopeDistance="{raw}" '
                f'zenithAngle="{math.atan2(level, up) * 200 / math.pi}"><OffsetVals offsetInOut="0.4"/>'
                f'<TargetPoint name="{target}" pntRef="{target}@1" desc="PIN {target}"/></RawObservation>'
            )
            leica.append(
                f'<RawObservation targetPntRef="{target}@1" tpsCorrectionRef="air" reflectorConstant="0.0344"/>'
            )
        parts.append("</InstrumentSetup>")
        leica.append("</InstrumentSetup>")
    return "\n".join([*parts, "</Survey>", *leica, "</Survey></HexagonLandXML></LandXML>"])


JOBS = {"gts6": gts6(), "framed": framed(gts6()), "gts7": gts7(), "idx": idx(), "fbk": fbk(), "landxml": landxml()}
CONTROL = "id,x,y,z,fix\n" + "\n".join("{},{},{},{},xyz".format(name, *TRUTH[name]) for name in "AB")


@pytest.mark.parametrize("name", JOBS)
def test_each_format_gives_the_simulated_job(read, name):
    network = read(JOBS[name], fix=["A", "B"]) if name in ("gts7", "idx") else read(JOBS[name], CONTROL)
    result = setka.adjust(network, instrument=METER)
    for target in "PQ":
        point = result.points[target]
        assert (point.x, point.y, point.z) == pytest.approx(TRUTH[target], abs=6e-4 if "?+" in JOBS[name] else 1e-6)
        assert point.description == f"PIN {target}"


def test_a_resection_precedes_its_station(read):
    lines = ["UNITS M,G"]
    for target, direction, zenith, slope in list(sights("P"))[:2]:
        lines += [f"RES_OBS {target},1.8,1", f"SD {direction},{zenith},{slope}"]
    point = setka.adjust(read("\n".join([*lines, "STN P,1.5,"]), CONTROL), instrument=METER).points["P"]
    assert (point.x, point.y, point.z) == pytest.approx(TRUTH["P"], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("framed", "PIN B", "PIN 8", "line 1: the block's check digits are wrong"),
        ("gts7", "M,G", "Y,G", "line 2: its units are not"),
        ("idx", "GRADS", "TURNS", "ANGULAR unit 'TURNS'"),
        ("idx", "THEODOLITE\n", 'THEODOLITE\nINSTRUMENTS(Name, V_TYPE)\n"T", NADIR;\n', "of the type NADIR"),
        ("fbk", "RIGHT", "LEFT", "only HORIZ ANGLE RIGHT"),
        ("fbk", "HORIZ ANGLE RIGHT", "PRISM CONSTANT -30", "line 2: Setka does not know how this PRISM correction"),
        ("landxml", '"meter"', '"yard"', "linearUnit 'yard'"),
    ],
)
def test_what_would_be_misread_is_refused(read, name, old, new, words):
    with pytest.raises(setka.InputError, match=words):
        read(JOBS[name].replace(old, new, 1))


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("gts6", "?+00371", "?+00372", "line 1: its check digits are wrong"),
        ("gts7", "\nXYZ     505.7", "\nOFFSET 0.2,0,0\nXYZ     505.7", "signs of offsets"),
        ("fbk", "HORIZ ANGLE RIGHT", "ATMOS ON", "atmospheric correction"),
        ("landxml", "<RawObservation targetHeight", '<RawObservation tilt="3" targetHeight', "attribute tilt"),
    ],
)
def test_what_is_not_applied_is_named(read, name, old, new, words):
    result = setka.adjust(read(JOBS[name].replace(old, new, 1), CONTROL), instrument=METER)
    assert words in " ".join(map(str, (*result.warnings, *result.exclusions)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("00NMSC V10-70       01-Jan-20 10:00 113111\n02TP" + " " * 40, "Trimble DC file.*export the job as JobXML"),
        ("50=JOB1\n2=ST1\n3=1.550\n62=B\n", "Geodimeter"),
        ("     3.04           OBSERVATION DATA    M".ljust(60) + "RINEX VERSION / TYPE\n", "RINEX"),
        ("<LandXML><Surfaces><Surface/></Surfaces></LandXML>", "no RawObservation"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_its_name(read, text, words):
    with pytest.raises(setka.InputError, match=words):
        read(text)


@pytest.mark.parametrize("name", JOBS)
@settings(max_examples=60)
@given(edits=EDITS)
@pytest.mark.slow_but_every(3)
def test_any_damage_gives_a_network_or_a_message(tmp_path_factory, name, edits):
    path = tmp_path_factory.getbasetemp() / "sights"
    path.write_text(damaged(JOBS[name], edits), "utf-8", "replace")
    try:
        assert isinstance(setka.read(path), setka.Network)
    except setka.InputError as error:
        assert "sights" in str(error) or "no total-station" in str(error)


def test_the_published_samples_are_decoded(shared):
    folder = shared / "more-formats"
    expected = {
        name: facts
        for name, facts in json.loads((folder / "expected.json").read_text())["files"].items()
        if "sights" in facts
    }
    assert len(expected) == 10
    for name, facts in expected.items():
        source = Source(name, (folder / "samples" / name).read_bytes())
        intake = Intake(Reading(), None)
        import_function(format_of(source).reader)(source, intake)
        (book,) = intake.books
        to_itself = book.record_counts["sight to its own station"]
        assert (len(book.setups), len(book.sights) + to_itself) == (facts["setups"], facts["sights"]), name
        for sample in facts["samples"]:
            wanted = [
                sample["direction"],
                sample["zenith"],
                sample.get("slope_corrected", sample["slope"]),
                sample["hi"],
                sample["ht"],
            ]
            decoded = [
                [sight.direction, sight.zenith, sight.slope, sight.instrument_height, sight.target_height]
                for sight in book.sights
                if (sight.setup + 1, book.setups[sight.setup].station, sight.target)
                == (sample["setup"], sample["station"], sample["target"])
            ]
            tolerances = np.array([1e-9, 1e-9, 1e-5, 1e-5, 1e-5])
            differences = np.nan_to_num(np.array(decoded), nan=-1) - np.nan_to_num(np.array(wanted, float), nan=-1)
            assert (np.abs(differences) < tolerances).all(axis=1).any(), (name, sample)
