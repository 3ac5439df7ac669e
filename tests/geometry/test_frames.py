"""Reference frames and epochs, against published values and closed forms."""

from pathlib import Path

import numpy as np
import pytest

import setka
from setka.units import mm

# Alice Springs, from ICSM's "GDA2020 Technical Manual".
GDA94 = np.array([-4052051.7643, 4212836.2017, -2545106.0245])
GDA2020 = np.array([-4052052.7379, 4212835.9897, -2545104.5898])
# The example of Altamimi and Collilieux, "EUREF Technical Note 1", at 2010.0.
ITRF2020 = np.array([4027893.6750, 307045.9069, 4919475.1721])
ETRF2000 = np.array([4027894.0053, 307045.5939, 4919474.9083])
VELOCITY = np.array([-0.0372, 0.0005, 0.0455])
BASELINE = np.array([1000.0, 2000.0, -500.0])


def cells(values):
    return ",".join(map(str, values))


def network(position, frame="", epoch="", velocity=None, fix="xyz", sigmas=",,", baseline_label=","):
    """The control point A, with a baseline to B."""
    motion = ",,," if velocity is None else f"{cells(velocity)},1"
    return (
        "id,ecef_x,ecef_y,ecef_z,fix,sx,sy,sz,frame,epoch,ecef_vx,ecef_vy,ecef_vz,velocity_sigma\n"
        f"A,{cells(position)},{fix},{sigmas},{frame},{epoch},{motion}\n\n"
        f"type,from,to,dx,dy,dz,sx,sy,sz,frame,epoch\necef_vector,A,B,{cells(BASELINE)},3,3,3,{baseline_label}\n"
    )


@pytest.fixture
def adjusted(tmp_path):
    def run(*texts, **options):
        paths = [tmp_path / f"{number}.{'snx' if text.startswith('%') else 'csv'}" for number, text in enumerate(texts)]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return setka.adjust(setka.read(*paths), scale="apriori", **options)

    return run


def place(result, name):
    point = result.points[name]
    return np.array([point.ecef_x, point.ecef_y, point.ecef_z])


def warnings_of(result):
    return "\n".join(result.warnings)


@pytest.mark.parametrize(
    ("given", "frame", "epoch", "target", "expected"),
    [
        (GDA94, "GDA94", "", "GDA2020", GDA2020),
        (GDA2020, "gda 2020", "", "EPSG:4938", GDA94),
        (ITRF2020, "ITRF2020", "2010.0", "ETRF2000", ETRF2000),
        (ITRF2020, "IGS20", "01.01.2010", "ETRF2000", ETRF2000),
        (ETRF2000, "ETRF2000", "2010.0", "ITRF2020", ITRF2020),
    ],
)
def test_published_transformations(adjusted, tmp_path, given, frame, epoch, target, expected):
    result = adjusted(network(given, frame, epoch), frame=target)
    assert place(result, "A") == pytest.approx(expected, abs=0.2 * mm)
    assert place(result, "B") - place(result, "A") == pytest.approx(BASELINE, abs=1e-6)
    setka.write(result, tmp_path / "report.txt")
    assert "stated accuracy" in (tmp_path / "report.txt").read_text()


def test_weighted_control_is_transformed_too(adjusted):
    result = adjusted(network(GDA94, "GDA94", fix="", sigmas="5,5,5"), frame="GDA2020")
    assert place(result, "A") == pytest.approx(GDA2020, abs=0.2 * mm)


def test_a_baseline_is_the_difference_of_its_transformed_ends(adjusted):
    both = adjusted(network(GDA94, "GDA94", baseline_label="GDA94,"), frame="GDA2020")
    end = adjusted(network(GDA94 + BASELINE, "GDA94"), frame="GDA2020")
    assert place(both, "B") == pytest.approx(place(end, "A"), abs=1e-6)
    assert np.abs(place(both, "B") - place(both, "A") - BASELINE).max() > 0.1 * mm


def test_without_a_flag_a_mixture_is_only_warned_of(adjusted):
    result = adjusted(network(GDA94, "GDA94", baseline_label="ITRF2020,"))
    assert place(result, "B") == pytest.approx(GDA94 + BASELINE, abs=1e-6)
    assert "give --frame" in warnings_of(result)


@pytest.mark.parametrize(("label", "words"), [("", "no file names its frame"), ("MINE", "does not know the frame")])
def test_data_without_a_known_label_stay_with_a_warning(adjusted, label, words):
    result = adjusted(network(GDA94, label), frame="GDA2020")
    assert place(result, "A") == pytest.approx(GDA94, abs=1e-6)
    assert words in warnings_of(result)


def test_the_user_labels_a_file(adjusted):
    result = adjusted(network(GDA94), frame="GDA2020", file_frame="0.csv=GDA94")
    assert place(result, "A") == pytest.approx(GDA2020, abs=0.2 * mm)


def test_the_users_pipeline(adjusted):
    result = adjusted(network(GDA94, "MINE"), frame="GDA2020", pipeline="MINE=+proj=helmert +x=1 +y=-2 +z=3")
    assert place(result, "A") - GDA94 == pytest.approx([1, -2, 3], abs=1e-6)


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        ("CGCS2000", {"frame": "GDA2020"}, "ballpark"),
        ("ITRF2020", {"frame": "GDA2020"}, "changes with time"),
        ("GDA94", {"frame": "Atlantis"}, "no such frame"),
        ("GDA94", {"frame": "GDA94", "crs": "EPSG:7853"}, "not the datum of the grid"),
        ("GDA94", {"frame": "GDA2020", "pipeline": "+proj=nonsense"}, "PROJ cannot use"),
        ("GDA94", {"plate": "MOON"}, "name a plate"),
        ("GDA94", {"epoch": "soon"}, "soon"),
    ],
)
def test_what_cannot_be_done_is_refused(adjusted, frame, options, words):
    with pytest.raises(setka.InputError, match=words):
        adjusted(network(GDA94, frame), **options)


def test_control_moves_by_its_velocity_and_takes_its_error(adjusted):
    result = adjusted(network(GDA94, "ITRF2020", "2015.0", VELOCITY, fix="", sigmas="5,5,5"), epoch=2027.0)
    assert place(result, "A") == pytest.approx(GDA94 + 12 * VELOCITY, abs=1e-6)
    assert result.points["A"].sz == pytest.approx(13 * mm)


def test_a_plate_turns_about_its_published_pole(adjusted):
    # Altamimi and others, "ITRF2014 plate motion model", in milliarcseconds a year.
    rotation = np.radians(np.array([1.510, 1.182, 1.215]) / 3.6e6)
    result = adjusted(network(GDA94, "ITRF2014", "2015.0"), epoch=2025.0, plate="ITRF2014:AUST")
    assert place(result, "A") == pytest.approx(GDA94 + 10 * np.cross(rotation, GDA94), abs=0.1 * mm)


@pytest.mark.parametrize("frame", ["ITRF2014", "GDA2020"])
def test_control_that_cannot_be_moved_is_named(adjusted, frame):
    result = adjusted(network(GDA94, frame, "2015.0"), frame=frame, epoch=2025.0)
    assert "the positions of A stay at the epoch 2015.0" in warnings_of(result)


def test_a_frame_beside_grid_coordinates_is_warned_of(adjusted):
    result = adjusted("id,x,y,z,fix,frame\nHILL,6091467,700034,100,xyz,GDA94\n", TO_B, crs="EPSG:7855")
    assert "x and y are never transformed, so those labelled GDA94" in warnings_of(result)


def sinex(solutions):
    """A file of (site, solution, first day, position), all at 2015.0, with sigmas of 3 mm and 0.4 mm a year."""
    lines = ["%=SNX 2.02 TST 25:010:00000 TST 15:001:00000 15:001:00000 P 00012 2 S", "+SOLUTION/EPOCHS"]
    for site, number, start, _ in solutions:
        lines.append(f" {site:4}  A {number:4} P {start}:00000 00:000:00000 15:001:00000")
    lines += ["-SOLUTION/EPOCHS", "+SOLUTION/ESTIMATE"]
    index = 0
    for site, number, _, position in solutions:
        for kind, unit, values, sigma in (("STA", "m", position, 3 * mm), ("VEL", "m/y", VELOCITY, 0.4 * mm)):
            for axis, value in zip("XYZ", values, strict=True):
                index += 1
                parameter = f"{index:6} {kind}{axis}   {site:4}  A {number:4} 15:001:00000"
                lines.append(f"{parameter} {unit:4} 2 {value:21.14E} {sigma:.5E}")
    return "\n".join([*lines, "-SOLUTION/ESTIMATE", "%ENDSNX", ""])


TO_B = f"type,from,to,dx,dy,dz,sx,sy,sz\necef_vector,HILL,B,{cells(BASELINE)},3,3,3\n"


@pytest.mark.parametrize(("year", "jump"), [(2005.0, 0.0), (2025.0, 0.3)])
def test_a_sinex_site_takes_the_solution_of_the_surveys_date(adjusted, year, jump):
    control = sinex([("HILL", 1, "00:001", GDA94), ("HILL", 2, "20:100", GDA94 + 0.3)])
    result = adjusted(control, TO_B, epoch=year)
    assert place(result, "B") == pytest.approx(GDA94 + jump + (year - 2015) * VELOCITY + BASELINE, abs=1e-5)
    assert result.points["HILL"].sz == pytest.approx(5 * mm)
    assert "velocit" not in warnings_of(result)
    assert sorted(result.points.ids) == ["B", "HILL"]


def test_of_a_large_sinex_file_only_the_used_sites_are_read(adjusted):
    others = [(f"S{number}", 1, "00:001", GDA94 + number) for number in range(1, 300)]
    result = adjusted(sinex([*others, ("HILL", 1, "00:001", GDA94)]), TO_B, epoch=2016.0)
    assert sorted(result.points.ids) == ["B", "HILL"]
    assert place(result, "HILL") == pytest.approx(GDA94 + VELOCITY, abs=1e-5)


def test_compare_brings_its_epochs_into_one_frame(cli):
    offsets = np.array([[0, 0, 0], [900, 800, 0], [-700, 0, 1100], [0, 500, 800]])
    for name, frame, origin in (("old.csv", "GDA94", GDA94), ("new.csv", "GDA2020", GDA2020)):
        Path(name).write_text(
            f"id,ecef_x,ecef_y,ecef_z,fix,frame\nP0,{cells(origin)},xyz,{frame}\n\ntype,from,to,dx,dy,dz,sx,sy,sz\n"
            + "".join(
                f"ecef_vector,P{start},P{end},{cells(offsets[end] - offsets[start])},3,3,3\n"
                for end in range(4)
                for start in range(end)
            )
        )
    line = "compare old.csv new.csv --scale apriori"
    assert "give --frame" in cli(line).err
    settled = cli(f"{line} --frame GDA2020")
    assert "give --frame" not in settled.err
    assert "No significant movement" in settled.out
