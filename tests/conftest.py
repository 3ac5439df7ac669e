import gc
import shlex
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import setka
from setka.cli.main import main
from setka.support import kernels

ROOT = Path(__file__).resolve().parents[1]

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--interpret", action="store_true", help="begin each test like a new process, which interprets")


@pytest.fixture(autouse=True)
def _choose_how_kernels_run(request):
    kernels._policy.compiles = not request.config.getoption("interpret")
    kernels._policy.seconds_left = kernels._INTERPRETING_SECONDS


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        if thinned := item.get_closest_marker("slow_but_every"):
            if cases[item.function] % thinned.args[0]:
                item.add_marker("slow")
            cases[item.function] += 1
    gc.freeze()  # or every full collection walks all the libraries again


@pytest.fixture(params=["cholmod", "superlu"])
def solver(request):
    return request.param


@pytest.fixture(scope="session")
def data():
    return ROOT / "data"


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "gama" / "cases").is_dir():
        pytest.skip("GNU Gama's sample networks are GPL and are not part of Setka; they belong in ../shared/gama")
    return folder


@pytest.fixture
def read(tmp_path):
    """Reads texts or bytes as the files 0.csv, 1.csv and so on."""

    def run(*contents, **options):
        for number, content in enumerate(contents):
            (tmp_path / f"{number}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return setka.read(*(tmp_path / f"{number}.csv" for number in range(len(contents))), **options)

    return run


@dataclass
class Run:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder that has `data`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(ROOT / "data")

    def run(line, expect=0):
        words = [
            str(path) for word in shlex.split(line) for path in (sorted(Path().glob(word)) if "*" in word else [word])
        ]
        try:
            code = main(words)
        except SystemExit as stop:
            code = stop.code
        result = Run(code, *capsys.readouterr())
        assert code == expect, result.err
        return result

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=["--disable-background-networking"])
