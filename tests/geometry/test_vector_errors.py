"""Factors, centring errors and variance components of GNSS vectors, and the orthometric correction of levelling."""

import itertools

import numpy as np
import pytest
from pyproj import Geod, Transformer
from scipy.linalg import block_diag
from scipy.optimize import minimize

import setka
from setka.units import mm
from tests import gnss_files

TO_GEOCENTRIC = Transformer.from_crs("EPSG:4979", "EPSG:4978")


def axes_at(latitude, longitude):
    """North, east and up, by finite differences of pyproj's conversion."""
    place = np.array([latitude, longitude, 0.0])
    steps = [
        np.subtract(TO_GEOCENTRIC.transform(*place + d), TO_GEOCENTRIC.transform(*place - d)) for d in np.eye(3) * 1e-3
    ]
    return np.array([step / np.linalg.norm(step) for step in steps])


def survey(horizontal, vertical, seed):
    """Baselines between all of 7 points, whose true errors are the stated ones times these factors."""
    random = np.random.default_rng(seed)
    places = np.column_stack([50 + random.uniform(0, 0.02, 7), 9 + random.uniform(0, 0.02, 7), np.zeros(7)])
    xyz = np.column_stack(TO_GEOCENTRIC.transform(*places.T))
    lines = list(itertools.combinations(range(7), 2))
    axes = [axes_at(*(places[a] + places[b])[:2] / 2) for a, b in lines]

    def covariances(factors):
        transforms = [frame.T @ np.diag(np.take(factors, [0, 0, 1])) @ frame for frame in axes]
        return [transform @ gnss_files.COVARIANCE @ transform.T for transform in transforms]

    errors = [random.multivariate_normal(np.zeros(3), c) for c in covariances([horizontal, vertical])]
    text = ["@%Unit: m", "@%Coordinate type: Cartesian"]
    for (a, b), error in zip(lines, errors, strict=True):
        text += [f"@+P{a:<15} {gnss_files.joined(xyz[a])}", f"@-P{b:<15} {gnss_files.joined(xyz[b] - xyz[a] + error)}"]
        text.append(f"@= 1 {gnss_files.joined(gnss_files.UPPER, form='.9f')}")
    incidence = np.array([np.eye(7)[b] - np.eye(7)[a] for a, b in lines])[:, 1:]
    return "\n".join(text), np.kron(incidence, np.eye(3)), np.concatenate(errors), covariances


@pytest.mark.parametrize("blunders", [None, "huber"])
def test_the_two_components_maximise_the_restricted_likelihood(read, blunders):
    text, design, errors, covariances = survey(2.0, 7.0, seed=2)

    def minus_log_likelihood(logs):
        weight = np.linalg.inv(block_diag(*covariances(np.exp(logs))))
        normal = design.T @ weight @ design
        residual = errors - design @ np.linalg.solve(normal, design.T @ weight @ errors)
        return residual @ weight @ residual - np.linalg.slogdet(weight)[1] + np.linalg.slogdet(normal)[1]

    best = np.exp(minimize(minus_log_likelihood, [0.0, 0.0], method="Nelder-Mead").x)
    network = read(text, fix="P0")
    result = setka.adjust(network, variance_components=True, vector_factors=(3, 8), blunders=blunders)
    words = result.reductions[-1].split()
    assert [3 * float(words[-5]), 8 * float(words[-2])] == pytest.approx(best, rel=4e-3)
    assert result.sigma0 == pytest.approx(1, abs=1e-3)
    assert "--vector-factors 1,1" in "".join(setka.adjust(network, variance_components=True).warnings)


def test_centring_is_added_after_the_factors(read):
    network = read("id,x,y,z,fix\nA,0,0,0,xyz\n\nfrom,to,dx,dy,dz,sx,sy,sz\nA,B,900,20,3,1,2,4\n")
    result = setka.adjust(network, vector_factors=(2, 3), vector_centring=(3 * mm, 5 * mm))
    assert result.points.sigmas[1] / mm == pytest.approx(np.sqrt([4 + 18, 16 + 18, 144 + 50]))
    idle = setka.adjust(network, instrument=setka.Instrument(centring=3 * mm))
    assert "--centring-sigma changes no number" in idle.warnings[0]


def test_the_vectors_of_a_session_share_their_set_up(read):
    block = (
        '<CCM_BLOCK VECTOR_ID_ROW="v0" VECTOR_ID_COL="v1"><CORRELATIONS>.1,0,0,0,.1,0,0,0,.1</CORRELATIONS></CCM_BLOCK>'
    )
    session = f"<SESSION><CROSS_CORRELATION_MATRIX>{block}</CROSS_CORRELATION_MATRIX></SESSION></GVX>"
    network = read(gnss_files.gvx().replace("</GVX>", session), fix="BASE", exclude="0.csv:7")
    rise = setka.HeightDifference("MK01", "MK02")
    before, after = (setka.adjust(network, vector_centring=(0, error)).sigma(rise) for error in (0, 0.02))
    # The error of the base's antenna cancels between the two rovers.
    assert after**2 - before**2 == pytest.approx(2 * 0.02**2, rel=1e-4)


@pytest.mark.parametrize("crs", [None, "EPSG:32632"])
def test_levelling_100_km_northwards_at_1500_m_is_corrected_by_125_mm(read, crs):
    _, north_end, _ = Geod(ellps="GRS80").fwd(9, 44.55, 0, 100_000)
    ends = [(44.55, 9), (north_end, 9)]
    if crs:
        ends = [Transformer.from_crs("EPSG:4326", crs).transform(*end)[::-1] for end in ends]
    (a, b), (c, d) = ends
    network = read(
        f"id,{'x,y' if crs else 'latitude,longitude'},z,fix\nA,{a},{b},1500,z\nB,{c},{d},,\nT,,,,\n\n"
        "type,from,to,value,sigma,length\ndh,A,T,0,5,25000\ndh,B,T,0,8,75000\n"
    )
    result = setka.adjust(network, crs=crs, orthometric=True)
    assert result.points["B"].z - 1500 == pytest.approx(-0.125, abs=2e-4)
    assert result.points["T"].z - 1500 == pytest.approx(-0.125 / 4, abs=2e-4)
    assert "about 125 mm" in "".join(setka.adjust(network, crs=crs).warnings)


def test_the_orthometric_correction_needs_a_place_on_the_earth(data):
    with pytest.raises(setka.InputError, match="needs the points' latitudes"):
        setka.adjust(setka.read(data / "levelling"), orthometric=True, instrument=setka.Instrument(levelling=mm))
