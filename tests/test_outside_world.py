"""Installs, consoles, libraries and machines that are not the usual ones."""

import contextlib
import ctypes
import io
import math
import os
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import threadpoolctl
from sksparse import cholmod

import setka
from setka.benchmark.networks import generate
from setka.cli.main import main
from setka.engine.run import solve
from setka.linalg import cholmod_memory, memory
from setka.support import compilation

DATA = Path(__file__).parents[1] / "data"
KERNEL = "from setka.support.kernels import kernel\n\n@kernel\ndef answer():\n    return 42\n"


@pytest.mark.slow
def test_a_read_only_install_without_a_home(tmp_path):
    """A file in the place of each folder stops even root."""
    (package := tmp_path / "setka").mkdir()
    (package / "support").mkdir()
    for name in ("compilation.py", "kernels.py"):
        shutil.copy(Path(setka.__file__).parent / "support" / name, package / "support")
    for name, text in {"__init__.py": "", "top.py": KERNEL, "__pycache__": "", "home": ""}.items():
        (package / name).write_text(text)
    environment = {"HOME": str(package / "home"), "TMPDIR": str(tmp_path), "PATH": os.environ["PATH"]}

    def run():
        script = "from setka.top import answer; print(answer.compiled(), len(answer.compiled.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)

    assert [run(), run()] == ["42 0\n", "42 1\n"]
    next(tmp_path.glob("setka-kernels-*")).chmod(0o777)  # others could have put code there
    assert run() == "42 0\n"


def test_indices_of_64_bits_after_a_plain_cholmod_error(monkeypatch):
    network, analyze, asked = generate("levelling", 50).network, cholmod.analyze, []
    expected = setka.adjust(network, solver="cholmod").points.covariance

    def as_in_suitesparse_7(matrix, use_long, **choices):
        asked.append(use_long)
        if not use_long or len(asked) > 2:
            raise cholmod.CholmodError("problem too large")
        return analyze(matrix, use_long=True, **choices)

    monkeypatch.setattr(cholmod, "analyze", as_in_suitesparse_7)
    assert setka.adjust(network, solver="cholmod").points.covariance == pytest.approx(expected, nan_ok=True)
    assert asked == [False, True]
    with pytest.raises(setka.UnsolvableError, match="CHOLMOD cannot analyse"):
        setka.adjust(network, solver="cholmod")


def test_large_jobs_on_superlu_are_shown_the_way_to_cholmod(monkeypatch):
    network = generate("levelling", 21_000).network
    assert "--solver cholmod" in setka.adjust(network, solver="superlu").warnings[0]
    assert not setka.adjust(network, solver="cholmod").warnings
    monkeypatch.setattr("setka.linalg.availability.find_spec", lambda name: None)
    with pytest.raises(setka.UnsolvableError, match=r"not enough memory.*pip install scikit-sparse"):
        setka.adjust(network, memory_limit=1e6)
    monkeypatch.setattr("setka.linalg.superlu._MOST_ENTRIES", 100_000)
    with pytest.raises(setka.UnsolvableError, match=r"32-bit indices allow 100,000.*pip install scikit-sparse"):
        setka.adjust(network)


@pytest.mark.parametrize(
    ("line", "folder", "limit", "usage"),
    [
        ("0::/jobs/7/step", "", "memory.max", "anon"),
        ("4:cpu,memory:/jobs/7/step", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_a_nested_cgroup(line, folder, limit, usage, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(f"3:pids:/other\n{line}\n")
    (step := tmp_path / folder / "jobs/7/step").mkdir(parents=True)
    (step / limit).write_text("max\n")
    (step.parent / limit).write_text("300000000\n")
    (step.parent / "memory.stat").write_text(f"file 90000000\n{usage} 200000000\n")
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    with pytest.raises(setka.UnsolvableError, match=r"0\.1 GB is free"):
        memory.require_memory(2e8, "this")


def test_simulations_in_threads_give_blas_its_threads_back(monkeypatch):
    """The first to begin is the first to end."""
    plan = setka.read(DATA / "tunnel")
    setka.simulate(plan, 2)
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def in_turn(*given):
        own, awaited = (second_in, first_out) if first_in.is_set() else (first_in, second_in)
        own.set()
        assert awaited.wait(60)
        return solve(*given)

    monkeypatch.setattr("setka.planning.simulation.solve", in_turn)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        threads = [threading.Thread(target=setka.simulate, args=(plan, 2)) for _ in range(2)]
        threads[0].start()
        assert first_in.wait(60)
        threads[1].start()
        threads[0].join()
        first_out.set()
        threads[1].join()
        assert threadpoolctl.threadpool_info() == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")
@pytest.mark.parametrize("words", ["--help", "info"])
def test_a_full_disk_behind_stdout(words):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "setka", words]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, env=environment)
    assert (run.returncode, run.stderr) == (
        2,
        "error: the standard output cannot be written: No space left on device\n",
    )


@pytest.mark.parametrize("encoding", ["cp1252", "cp866", "ascii"])
def test_a_console_without_greek(encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(console), contextlib.redirect_stderr(console):
        for line in (
            f"adjust {DATA}/monitoring --point D1",
            "study monin",
            f"compare {DATA}/monitoring {DATA}/monitoring",
        ):
            assert main(line.split()) == 0
        with pytest.raises(SystemExit):
            main(["--help"])
    text = console.buffer.getvalue().decode(encoding)
    assert "sigma0 = 1.690" in text and "distance S2 -> D3" in text and not re.search(r"\\[ux]", text)
    heading, rule = re.search(r"(?m)^(epoch .*sigma0.*)\n(.*)", text).groups()
    assert len(heading) == len(rule)


@pytest.mark.parametrize("change", ["version", "layout", "interface"])
def test_an_unknown_scikit_sparse_falls_back_to_superlu(change, monkeypatch, request):
    class Shifted(ctypes.Structure):
        _fields_ = [("new_field", ctypes.c_size_t), *cholmod_memory._FactorHeader._fields_]

    network = setka.read(DATA / "monitoring")
    expected = setka.adjust(network, solver="cholmod")
    if change == "version":
        monkeypatch.setattr("sksparse.__version__", "0.5.0")
    elif change == "layout":
        monkeypatch.setattr(cholmod_memory, "_FactorHeader", Shifted)
    else:
        monkeypatch.delattr(cholmod, "cholesky")
    cholmod_memory.layout_problem.cache_clear()
    request.addfinalizer(cholmod_memory.layout_problem.cache_clear)
    result = setka.adjust(network)
    assert result.solver == "SuperLU" and result.sigma0 == pytest.approx(expected.sigma0)
    with pytest.raises(setka.InputError, match="in an unknown way"):
        setka.adjust(network, solver="cholmod")


def test_a_numba_that_ignores_the_cache_key_gets_no_cache(monkeypatch, request):
    def answer():
        return 42

    assert compilation.cache_problem() is None and compilation.compile_kernel(answer, math.inf).stats.cache_path
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._load_index", lambda self: {})
    compilation.cache_problem.cache_clear()
    request.addfinalizer(compilation.cache_problem.cache_clear)
    compiled = compilation.compile_kernel(answer, math.inf)
    assert compiled() == 42 and compiled.stats.cache_path is None


def test_the_solver_is_named_truly_when_setka_computes_the_factor(monkeypatch):
    network = setka.read(DATA / "monitoring")
    assert setka.adjust(network, solver="cholmod").solver == "CHOLMOD"
    monkeypatch.setattr("setka.linalg.solvers._WORTH_FRONTS", 0)
    assert setka.adjust(network, solver="cholmod").solver == "CHOLMOD's analysis with Setka's own factorisation"
