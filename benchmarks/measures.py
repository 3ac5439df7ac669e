"""Each function takes one group of figures, and returns them by name."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

import setka
from benchmarks import robot
from benchmarks.gnss_files import write_dna
from benchmarks.monitoring import finds_the_set, two_epochs
from benchmarks.peers import compare
from benchmarks.raw_job import write_job
from benchmarks.small_plans import gap
from benchmarks.workbench import workbench
from setka.benchmark.networks import DATUMS, SHAPES, generate, gnss_grid
from setka.benchmark.run import full_job
from setka.engine.stages import timed_stages
from setka.network.network import network_from, tables_of
from setka.units import arcsec, mm

ROOT = Path(__file__).resolve().parents[1]
RAILWAY = ROOT.parent / "shared" / "gama" / "cases" / "railway-survey.gkf"
_LARGE = 100_000
_RELEASE = "1ef300a"  # 0.2.0
_IMPORTS = "import numpy, scipy.sparse, scipy.special, scipy.linalg"
_WARM_ADJUST = """import statistics, sys, timeit, setka
network = setka.read(*sys.argv[1:])
for _ in range(300):  # Long enough to end the interpreting of kernels.
    setka.adjust(network)
print(statistics.median(timeit.repeat(lambda: setka.adjust(network), number=1, repeat=100)))"""


def _seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median of some repeats."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def _best_in_turn(runs: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The least seconds of each run. They take turns, so that a slow spell of the machine hits them all."""
    times = np.min([[_seconds(run, 1) for run in runs.values()] for _ in range(rounds)], axis=0)
    return dict(zip(runs, times.tolist(), strict=True))


def _command(*words: object, **environment: str) -> None:
    command = [sys.executable, "-m", "setka", *map(str, words)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def _bench(network: str, points: int, datum: str = "fixed", *more: object) -> dict[str, Any]:
    """In a process of its own, so that the peak memory is this job's."""
    with tempfile.TemporaryDirectory() as folder:
        _command(
            "bench", "--network", network, "--points", points, "--datum", datum, *more, "-o", Path(folder, "b.json")
        )
        record = json.loads(Path(folder, "b.json").read_bytes())
    wanted = ("seconds", "floor_seconds", "ratio_to_floor", "ratio_to_ordered_floor", "peak_bytes", "solver")
    return {name: record[name] for name in wanted}


def sizes() -> dict[str, Any]:
    return {str(points): _bench("grid", points) for points in (1000, 10_000, _LARGE, 1_000_000)}


def kinds() -> dict[str, Any]:
    found = {}
    for name in SHAPES:
        runs = {datum: _bench(name, _LARGE, datum) for datum in DATUMS}
        found[name] = runs["fixed"] | {
            f"{d}_over_fixed": runs[d]["seconds"] / runs["fixed"]["seconds"] for d in DATUMS[1:]
        }
    return found


def control() -> dict[str, Any]:
    """Each over the same network with its control fixed, and no azimuths."""
    found: dict[str, Any] = {}
    plain: dict[tuple[int, int], float] = {}
    for points, held, azimuths, datum in (
        (_LARGE, 2000, 0, "consider"),
        (_LARGE, 10_000, 0, "consider"),
        (_LARGE, 100, 1000, "fixed"),
        (_LARGE, 100, 1000, "consider"),
        (1_000_000, 20_000, 0, "consider"),
    ):
        if (points, held) not in plain:
            plain[points, held] = _bench("grid", points, "fixed", "--held-points", held)["seconds"]
        run = _bench("grid", points, datum, "--held-points", held, "--held-azimuths", azimuths)
        found[f"{points} points, {held} {datum}, {azimuths} azimuths"] = {
            "seconds": run["seconds"],
            "over_fixed": run["seconds"] / plain[points, held],
            "peak_bytes": run["peak_bytes"],
        }
    return found


def estimates() -> dict[str, Any]:
    """Each job with extra unknowns, over the same job without. The best of three, taken in turn."""
    found = {}
    for name, wanted in (
        ("grid", ["constant", "scale"]),
        ("irregular", ["constant", "scale"]),
        ("levelling", ["scale:dh"]),
        ("vectors", ["rotation", "scale:vector"]),
    ):
        job = generate(name, _LARGE)
        runs: dict[str, Callable[[], object]] = {
            "plain": partial(full_job, job, estimate=()),
            "extended": partial(full_job, job, estimate=wanted),
        }
        plain, extended = _best_in_turn(runs, 3).values()
        found[name] = {"plain_seconds": plain, "ratio": extended / plain}
    return found


def monitoring() -> dict[str, Any]:
    """Two epochs over one plain adjustment of the first, on its fixed control; and the share of right stable sets."""
    chosen = np.random.default_rng(0).permutation(_LARGE)[:120]
    setka.compare(two_epochs(6000, chosen[:0], 0.0), reference=["1", "500", "5000"])  # loads the kernels
    epochs, moved = two_epochs(_LARGE, chosen[17:], 0.1), {str(point + 1) for point in chosen[17:]}
    found: dict[str, Any] = {"one_adjustment": _seconds(partial(full_job, generate("grid", _LARGE)))}
    for name, reference in (("20 reference points", chosen[:20] + 1), ("no reference", None)):
        began = time.perf_counter()
        comparison = setka.compare(epochs, reference=reference)
        found[name] = {
            "over_one_adjustment": (time.perf_counter() - began) / found["one_adjustment"],
            "wrong_verdicts": len(moved ^ set(comparison.moved)),
            "exhaustive": comparison.exhaustive,
        }
    for sighted, count in product((4, 11), (0, 5)):
        trials = [finds_the_set(seed, sighted, count) for seed in range(400)]
        found[f"{count} of 12 moved, {sighted} sighted"] = float(np.mean(trials))
    return found


def series() -> dict[str, Any]:
    """`setka compare` on 100 and 1,000 epochs of 34 prisms, of which one creeps. Each runs in a process of its own."""
    station = robot.Robot(prisms=29, hours=4)
    measured = "import resource, sys; from setka.cli.main import main; main(sys.argv[1:]); "
    measured += "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)"
    cases = {"five references": ["--reference", ",".join(station.reference_ids)], "no reference": []}
    cases["five references, two workers"] = [*cases["five references"], "--workers", "2"]
    figures: dict[str, Any] = {name: {} for name in cases}
    with tempfile.TemporaryDirectory() as folder:
        for epochs in (10, 100, 1000):  # the first loads the kernels
            table = station.write(
                Path(folder, "series.csv"),
                epochs,
                0,
                lambda epoch, n=epochs: {"M3": np.array([10 * mm * epoch / n, 0, 0])},
            )
            for name, flags in cases.items():
                words = ["compare", str(table), "--tolerance", "5", "-o", str(Path(folder, "series.html")), *flags]
                began = time.perf_counter()
                done = subprocess.run(
                    [sys.executable, "-c", measured, *words], capture_output=True, check=True, text=True
                )
                figures[name] |= {
                    f"seconds_{epochs}": time.perf_counter() - began,
                    "bytes": int(done.stdout.split()[-1]),
                }
    for case in figures.values():
        case["1000_over_100"] = case["seconds_1000"] / case["seconds_100"]
    return figures


def robotic() -> dict[str, Any]:
    """The share of simulated series of 20 epochs with no false alarm, and the shares of movements that are found."""
    figures = {}
    for weather in robot.WEATHERS:
        quiet = [robot.compared(weather, 4 + seed % 2, 20, seed) for seed in range(200)]
        figures[f"{weather}: nothing moved"] = float(np.mean([bool(each.stable) and not each.moved for each in quiet]))
    for course, point in product(robot.COURSES, ("M3", "R2")):
        trials = [robot.is_found(course, point, "weather", 4 + seed % 2, 20, seed) for seed in range(40)]
        figures[f"{course} of {point} found"] = float(np.mean(trials))
    return figures


def peers() -> dict[str, Any]:
    return compare(10_000)


def growth() -> dict[str, Any]:
    """What start values, diagnosis and blunder search add to a job, beside one factorisation of it."""
    found: dict[str, Any] = {}
    for points in (6000, 10_000, 40_000, 160_000):
        generated = generate("irregular", points)
        tables = tables_of(generated.network)
        bare = replace(tables.points, xyz=np.where(tables.points.fixed, tables.points.xyz, np.nan))
        loose, wrong = network_from(tables), tables.observations.value.copy()
        loose.add_points("loose", -300.0, -400.0)
        loose.add_distances("2", "loose", float(np.hypot(*(generated.truth[1, :2] + [300, 400]))), sigma=3 * mm)
        wrong[np.arange(1, 11) * (points // 4)] += 0.1
        jobs = {
            "plain": (generated.network, None),
            "start_values": (network_from(replace(tables, points=bare)), None),
            "diagnosis": (loose, None),
            "ten_blunders": (network_from(tables.with_columns(value=wrong)), "snoop"),
        }
        own = {}
        for name, (network, search) in jobs.items():
            began = time.perf_counter()
            with timed_stages() as stages:
                result = setka.adjust(network, blunders=search)
            own[name] = time.perf_counter() - began
            own.setdefault("factorisations", stages["analyse"] + stages["factor"])
            if np.nanmax(np.abs(result.points.xyz[:points, :2] - generated.truth[:, :2])) > 0.1:
                raise RuntimeError(f"{name} gave wrong coordinates at {points} points")
        found[str(points)] = own | {f"{name}_over_plain": own[name] / own["plain"] for name in list(jobs)[1:]}
    del found["6000"]  # it only loaded the kernels
    return found


def files() -> dict[str, Any]:
    """Whole processes from CSV to each kind of output, over the job in memory. The best of three, taken in turn."""
    generated = generate("grid", _LARGE)
    with tempfile.TemporaryDirectory() as folder:
        tables = setka.write(generated.network, Path(folder, "in"))
        runs: dict[str, Callable[[], object]] = {"job": partial(full_job, generated)}
        for name, extensions in {"csv": ["csv"], "workbook": ["xlsx"], "page_and_json": ["html", "json"]}.items():
            outputs = [f"--output={Path(folder, f'result.{extension}')}" for extension in extensions]
            runs[name] = partial(_command, "adjust", *tables, *outputs)
        seconds = _best_in_turn(runs, 3)
    return seconds | {f"{name}_over_job": seconds[name] / seconds["job"] for name in list(runs)[1:]}


def raw_files() -> dict[str, Any]:
    """A GSI file of 200,000 sights, read and adjusted in one process; and a tenth of it."""
    found: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder:
        for sights in (20_000, 200_000):
            paths = write_job(Path(folder), sights)
            command = [sys.executable, "-m", "benchmarks.raw_job", *map(str, paths)]
            found[str(sights)] = json.loads(subprocess.run(command, check=True, capture_output=True, cwd=ROOT).stdout)
    small, large = found.values()
    ratios = {f"{name}_ratio": large[name] / small[name] for name in ("read_seconds", "read_bytes")}
    return found | ratios | {"read_over_adjust": large["read_seconds"] / large["adjust_seconds"]}


def gnss() -> dict[str, Any]:
    """Baselines on the ellipsoid over the same numbers as local vectors; and DynAdjust's files to CSV over the job."""
    found = {}
    for local in (False, True):
        full_job(gnss_grid(6000, local=local))  # loads the kernels
    for count, repeats in ((20_000, 3), (250_000, 1)):
        jobs = [gnss_grid(count, local=local) for local in (False, True)]
        runs: dict[str, Callable[[], object]] = {
            "on the ellipsoid": partial(full_job, jobs[0]),
            "local": partial(full_job, jobs[1]),
        }
        job, flat = _best_in_turn(runs, repeats).values()
        with tempfile.TemporaryDirectory() as folder:
            paths = write_dna(jobs[0].network, Path(folder))
            whole = _seconds(partial(_command, "adjust", *paths, "-o", Path(folder, "result.csv")), repeats)
        found[str(count)] = {
            "seconds": job,
            "over_local": job / flat,
            "process_seconds": whole,
            "files_over_job": whole / job,
        }
    return found


def processes() -> dict[str, Any]:
    """Whole processes, from start to exit. The best of nine, taken in turn."""
    yard = [ROOT / "data" / "yard" / name for name in ("day1.gsi", "control.csv")]
    with tempfile.TemporaryDirectory() as folder:
        readme = ["adjust", *yard, "--distance-sigma", "2+2ppm", "--angle-sigma", "3", "-o", Path(folder, "r.html")]
        runs: dict[str, Callable[[], object]] = {
            "help": lambda: _command("--help"),
            "imports": lambda: subprocess.run([sys.executable, "-c", _IMPORTS], check=True),
            "readme": lambda: _command(*readme),
            "readme_with_empty_cache": lambda: _command(*readme, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)),
        }
        if RAILWAY.exists():
            runs["railway"] = lambda: _command("adjust", RAILWAY, "-o", Path(folder, "result.xml"))
        figures = _best_in_turn(runs, 9)
        for name in ("readme", "readme_with_empty_cache"):
            figures[f"{name}_over_imports"] = figures[name] / figures["imports"]
        figures["first_sweep"] = _seconds(lambda: _command("sweep", NUMBA_CACHE_DIR=str(Path(folder, "sweep"))), 1)
    return figures


def small() -> dict[str, Any]:
    """A warm `adjust` of about a dozen points, beside that of 0.2.0. The best of five processes each, in turn."""
    dam = sorted((ROOT / "data" / "dam").glob("*.csv"))[:1]
    jobs = {"with a blunder": sorted((ROOT / "data" / "monitoring").glob("*.csv")), "sound": dam}
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", _RELEASE, "setka"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        for name, paths in jobs.items():
            command = [sys.executable, "-c", _WARM_ADJUST, *map(str, paths)]
            times = [[float(subprocess.check_output(command, cwd=tree)) for tree in (ROOT, folder)] for _ in range(5)]
            now, released = np.min(times, axis=0).tolist()
            figures[name] = {"seconds": now, "over_release": now / released}
    return figures


def sweeps() -> dict[str, Any]:
    setka.sweep_chain()
    many = np.linspace(200, 1500, 1000)
    found = {"experiment_seconds": _seconds(setka.sweep_chain)}
    for workers in (1, 2):
        seconds = _seconds(lambda workers=workers: setka.sweep_chain(side=many, elements=False, workers=workers), 1)
        found[f"networks_per_second_{workers}"] = 30 * len(many) / seconds
    return found


def plans() -> dict[str, Any]:
    rng = np.random.default_rng(0)
    places = (np.indices((20, 10)).reshape(2, -1).T + rng.uniform(-0.35, 0.35, (200, 2))) * 300
    pairs = np.array(list(KDTree(places).query_pairs(900)))
    pairs = pairs[np.argsort(np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1))[:1000]]
    network, sights = setka.Network(), np.vstack([pairs, pairs[:, ::-1]])
    network.add_points(range(200), *places.T, fix=["xy" * (point in (0, 9, 95, 190, 199)) for point in range(200)])
    network.add_distances(*pairs.T, sigma=3 * mm)
    network.add_directions(*sights.T, sigma=2 * arcsec)
    limits = setka.Tolerances(position=1.6 * setka.design(network).points.position_error.max(), redundancy=0.1)
    began = time.perf_counter()
    plan = setka.optimize(network, limits, station_cost=5)
    seconds, gaps = time.perf_counter() - began, np.array([gap(seed) for seed in range(60)])
    large = {"seconds": seconds, "candidates": 3 * len(pairs), "cost": plan.cost, "full_cost": plan.full_cost}
    return large | {
        "small_cases": len(gaps),
        "optimal": int((gaps < 1e-9).sum()),
        "mean_gap": float(gaps.mean()),
        "worst_gap": float(gaps.max()),
    }


MEASURES = {
    measure.__name__: measure
    for measure in (
        sizes,
        kinds,
        control,
        estimates,
        monitoring,
        series,
        robotic,
        peers,
        growth,
        files,
        raw_files,
        gnss,
        processes,
        small,
        sweeps,
        plans,
        workbench,
    )
}
