import numpy as np
import pytest

import setka
from setka.units import mm, ppm

POINTS = "id,x,y,z,fix\nA,0,0,0,xyz\nC,0,500,0,xyz\nB,3000,0,4000,\n"
HEAD = "type,from,to,backsight,value,sigma,length,dx,dy,dz\nvector,C,B,,,5,,3000,-500,4000\n"


def test_a_vector_takes_its_sigmas_from_its_length(read):
    receiver = setka.Instrument(vector=5 * mm, vector_per_length=ppm, centring=mm, height=2 * mm)
    result = setka.adjust(read(POINTS, HEAD + "vector,A,B,,,,,3000,0,4000\n"), instrument=receiver)
    np.testing.assert_allclose(result.observations.sigma[3:] / mm, np.sqrt([102, 102, 108]))


@pytest.mark.parametrize(
    "row",
    [
        "vector,A,B,,,,,3000,0,4000",
        "distance,A,B,,3000",
        "slope,A,B,,5000",
        "azimuth,A,B,,0-00-00",
        "angle,A,B,C,270-00-00",
        "zenith,A,B,,36-52-12",
        "dh,A,B,,4000,,900",
    ],
)
@pytest.mark.parametrize("other", ["", "--centring-sigma 0"])
def test_the_flag_that_a_message_asks_for_helps(row, other, cli, tmp_path):
    (tmp_path / "n.csv").write_text(f"{POINTS}\n{HEAD}{row}\n")
    (flag,) = {word.strip("(),") for word in cli(f"adjust n.csv {other}", 2).err.split() if "--" in word}
    assert "Network adjustment" in cli(f"adjust n.csv {flag} 3").out


def test_levelling_without_a_length_asks_for_the_length(read):
    with pytest.raises(setka.InputError, match="no levelled length"):
        setka.adjust(
            read("id,z,fix\nA,0,z\n\ntype,from,to,value\ndh,A,B,1\n"), instrument=setka.Instrument(levelling=mm)
        )
