"""The braced grid, solved with all point covariances by Setka and by other programs."""

import shutil
import subprocess
import tempfile
import time
import xml.etree.ElementTree as ET
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

import setka
from setka.benchmark.networks import generate
from setka.benchmark.run import full_job
from setka.network.network import tables_of
from setka.support.arrays import Array
from setka.units import mm

Answer = tuple[Array, Array]  # x and y of each point, and their sigmas
_SAME_COORDINATE, _SAME_SIGMA = 0.01 * mm, 1e-4


def with_gtsam(network: setka.Network) -> Answer:
    import gtsam

    tables = tables_of(network)
    points, rows = tables.points, tables.observations
    graph, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    noise = gtsam.noiseModel.Isotropic.Sigma(1, rows.sigma[0])
    for a, b, value in zip(rows.start.tolist(), rows.end.tolist(), rows.value.tolist(), strict=True):
        graph.add(gtsam.RangeFactor2(a, b, value, noise))
    for point, place in enumerate(points.xyz[:, :2]):
        start.insert(point, place)
        if points.fixed[point, 0]:
            graph.add(gtsam.PriorFactorPoint2(point, place, gtsam.noiseModel.Isotropic.Sigma(2, 1e-7)))
    solved = gtsam.GaussNewtonOptimizer(graph, start).optimize()
    marginals, every = gtsam.Marginals(graph, solved), range(len(points))
    variances = [np.diag(marginals.marginalCovariance(point)) for point in every]
    return np.array([solved.atPoint2(point) for point in every]), np.sqrt(variances)


def with_scipy(network: setka.Network) -> Answer:
    """Gauss-Newton on SuperLU, and a solve for each coordinate's variance."""
    tables = tables_of(network)
    rows, xy, unknown = tables.observations, tables.points.xyz[:, :2].copy(), np.repeat(~tables.points.fixed[:, 0], 2)
    columns = np.stack([2 * rows.start, 2 * rows.start + 1, 2 * rows.end, 2 * rows.end + 1], axis=1).ravel()
    for _ in range(20):
        line = xy[rows.end] - xy[rows.start]
        length = np.linalg.norm(line, axis=1)
        values = (np.hstack([-line, line]) / (length * rows.sigma)[:, None]).ravel()
        design = csr_array((values, columns, np.arange(0, len(values) + 1, 4)))[:, unknown]
        factor = splu(
            (design.T @ design).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        step = factor.solve(design.T @ ((rows.value - length) / rows.sigma))
        xy.ravel()[unknown] += step
        if np.abs(step).max() < 1e-6:
            break
    variance, size = np.zeros(xy.size), len(step)
    blocks = (
        factor.solve(np.eye(size, min(200, size - first), -first)).diagonal(-first).copy()
        for first in range(0, size, 200)
    )
    variance[unknown] = np.concatenate(list(blocks))
    return xy, np.sqrt(variance).reshape(-1, 2)


def with_gama(network: setka.Network) -> Answer:
    tables = tables_of(network)
    xy, sigma = tables.points.xyz[:, :2].copy(), np.zeros((len(tables.points), 2))
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "grid.gkf"), Path(folder, "grid.xml")
        setka.write(network, source)
        source.write_text(
            source.read_text().replace('"aposteriori"', '"apriori"').replace('cov-band="-1"', 'cov-band="0"')
        )
        subprocess.run(["gama-local", source, "--xml", result], check=True)
        root = ET.parse(result)
    adjusted = root.findall(".//{*}adjusted/{*}point")
    own = tables.points.locate([point.findtext("{*}id") for point in adjusted])
    xy[own] = [[float(point.findtext("{*}" + axis, "")) for axis in "xy"] for point in adjusted]
    sigma[own] = np.sqrt([float(entry.text or "") for entry in root.iterfind(".//{*}flt")]).reshape(-1, 2) * mm
    return xy, sigma


def compare(points: int) -> dict[str, Any]:
    generated, seconds = generate("grid", points), []
    for _ in range(4):
        began = time.perf_counter()
        result = full_job(generated)[0]
        seconds.append(time.perf_counter() - began)
    own = float(np.median(seconds[1:]))  # the first loads the kernels
    found: dict[str, Any] = {"points": points, "setka_seconds": own}
    peers: dict[str, tuple[object, Callable[[setka.Network], Answer]]] = {
        "gtsam": (find_spec("gtsam"), with_gtsam),
        "scipy": (True, with_scipy),
        "gama-local": (shutil.which("gama-local"), with_gama),
    }
    for name, (present, solve) in peers.items():
        if not present:
            found[name] = "not installed"
            continue
        began = time.perf_counter()
        xy, sigma = solve(generated.network)
        theirs, adjusted = time.perf_counter() - began, result.points.sigmas[:, 0] > 0
        off = float(np.abs(xy - result.points.xyz[:, :2]).max())
        sigma_off = float(np.abs(sigma[adjusted] / result.points.sigmas[adjusted, :2] - 1).max())
        if not (off < _SAME_COORDINATE and sigma_off < _SAME_SIGMA):
            raise RuntimeError(f"{name} gives another answer: {off:.2g} m in a coordinate, {sigma_off:.2g} in a sigma")
        found[name] = {
            "seconds": theirs,
            "times_setka": theirs / own,
            "coordinates_off_m": off,
            "sigmas_off": sigma_off,
        }
    return found
