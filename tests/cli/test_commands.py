import queue
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from setka.cli import console
from setka.cli.arguments import COMMANDS, command_parser

MONITORING = "data/monitoring/points.csv data/monitoring/observations.csv"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_begins_with_the_purpose_and_its_examples_run(command, cli, monkeypatch):
    # The workbench starts, but does not wait for a user. It is served in tests/workbench.
    monkeypatch.setattr("setka.cli.workbench._serve", lambda workbench, opens_browser: None)
    text = cli(f"{command} --help").out
    assert " ".join(text.split()).startswith(f"{COMMANDS[command].purpose} usage: setka {command}")
    examples = re.findall(r"(?m)^    setka (.*)", text)
    assert examples
    for example in examples:
        assert cli(example).out


@pytest.mark.parametrize("command", COMMANDS)
def test_each_flag_has_whole_sentences_with_its_default(command):
    for action in command_parser(command)._actions:
        assert re.fullmatch(r"[A-Z]\w+ .*\.", action.help), action.dest
        if action.option_strings and action.nargs != 0:
            assert "default" in action.help, action.dest
        if action.metavar in ("MM", "SEC", "M", "GB"):
            assert re.search("metres|seconds|gigabytes", action.help), action.dest


def test_the_defaults_that_a_sweeps_help_names_are_the_real_ones(cli):
    stated = {
        "chain": "--n 12 --a 0.2,0.5,1,1.5 --l 0.6:1.4:0.2 --mu 0.1,1,2,4,6,8 --m-a 10",
        "squares": "--n 5 --a 1 --mu 1 --q 2.097 --m-ends 0.5 --m-line 1 --m-length 0",
        "filling": "--rows 4 --columns 4 --a 1 --gamma 90 --m-a 10",
    }
    helps = {flag: action.help for flag, action in command_parser("sweep")._option_string_actions.items()}
    for layout, line in stated.items():
        words = line.split()
        for flag, value in zip(words[::2], words[1::2], strict=True):
            assert value in helps[flag].partition("default")[2]
        for name, given in (("default", ""), ("stated", line)):
            cli(f"sweep --layout {layout} {given} -o {name}.csv")
        default, given = (np.genfromtxt(f"{name}.csv", delimiter=",", skip_header=1) for name in ("default", "stated"))
        np.testing.assert_allclose(given, default, rtol=1e-7, atol=1e-9)


def test_american_spellings_mean_the_same(cli, tmp_path):
    job = "data/yard/day1.gsi data/yard/control.csv data/levelling --distance-sigma 2+2 --angle-sigma 3"
    british = cli(f"adjust {job} --centring-sigma 2 --levelling-sigma 1 --save-job a.toml").out
    assert cli(f"adjust {job} --centering-sigma 2 --leveling-sigma 1").out == british
    assert cli(f"adjust {job} --levelling-sigma 1").out != british

    text = (tmp_path / "a.toml").read_text()
    (tmp_path / "b.toml").write_text(text.replace("centring-", "centering-").replace("levelling-", "leveling-"))
    assert cli("adjust b.toml").out == cli("adjust a.toml").out
    (tmp_path / "c.toml").write_text(text + "centering-sigma = 5\n")
    assert "given twice" in cli("adjust c.toml", 2).err
    assert cli("bench --network leveling --points 100").out.startswith("levelling")


def test_help_imports_nothing_heavy():
    script = (
        "import sys\nfrom setka.cli.main import main\ntry: main(['--help'])\nfinally: print('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith("False\n")


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("adjust nothing.csv", 2, "nothing.csv: cannot be read"),
        ("adjust data", 2, "data: a folder must hold from 1"),
        (f"adjust {MONITORING} -o r.docx", 2, "extension"),
        (f"adjust {MONITORING} data/monitoring/points.csv", 2, "given twice"),
        (f"adjust {MONITORING} --alpha 2", 2, "between 0 and 1"),
        (f"adjust {MONITORING} --function distance(D1,D01)", 2, "did you mean"),
        (f"adjust {MONITORING} --function dh(D1,D2)", 2, "did not determine"),
        (f"adjust {MONITORING} --datum X", 2, "no point 'X'"),
        (f"adjust {MONITORING} --max-iterations 1", 3, "no convergence"),
        (f"adjust {MONITORING} --memory-limit 1e-9", 3, "estimated"),
        ("adjust data/monitoring/observations.csv", 3, "datum defect of 3"),
        ("adjust data/monitoring/points.csv", 2, "no observations"),
        ("adjust data/tunnel/*.csv", 2, "plan.csv, line 2: distance W → W1: it has no value"),
        ("adjust data/traverse/*.csv", 2, "--distance-sigma"),
        ("design data/tunnel/plan.csv", 2, "needs its coordinates"),
        ("convert data/tunnel/*.csv -o a.gkf", 2, "no role 'consider'"),
        ("sweep --mu 0", 2, "must be positive"),
        ("sweep --n 2.5", 2, "whole numbers"),
        ("sweep --l 2:1", 2, "not a range"),
        ("sweep --q 2", 2, "--q does not apply"),
        ("sweep --workers 0", 2, "workers"),
        ("sweep --a 1:1e5 --l 1:1e5", 3, "not enough memory"),
        ("bench --points 2000000000", 3, "not enough memory"),
        ("optimize data/site/*.csv", 2, "no tolerance"),
        ("simulate data/tunnel/*.csv --blunder 'distance W W9'", 2, "no observation"),
        ("transform data/transform/old.csv data/site/points.csv", 2, "3D and the new one 2D"),
    ],
)
def test_failures_have_a_message_and_an_exit_code(line, code, words, cli):
    assert words in cli(line, code).err
    assert [path.name for path in Path().iterdir()] == ["data"]


def test_no_input_is_overwritten(cli):
    shutil.copy("data/monitoring/points.csv", "points.csv")
    shutil.copy("data/monitoring/observations.csv", "r.observations.csv")
    Path("link.txt").symlink_to("points.csv")
    for line in ("adjust -o points.csv", "adjust -o r.csv", "adjust -o link.txt", "convert -o .", "simulate --data ."):
        assert "does not overwrite" in cli(f"{line} points.csv r.observations.csv", 2).err
    assert Path("points.csv").read_bytes() == Path("data/monitoring/points.csv").read_bytes()


def test_a_point_left_out_is_named_on_stderr_and_in_the_report(cli):
    Path("more.csv").write_text("type,from,to,value,sigma\ndistance,R1,Oak,55.5,2\n")
    assert "warning: point Oak is left out" in cli(f"adjust {MONITORING} more.csv -o r.txt").err
    assert "point Oak" in Path("r.txt").read_text()
    assert "point Oak" in cli(f"adjust {MONITORING} more.csv --strict", 3).err


@pytest.mark.parametrize(
    "line",
    [
        "--n 1 --a 1 --l 1 --mu 2",
        "--layout squares --n 1:3 --q 1,2 --m-line 0,1 --m-length 2",
        "--layout filling --rows 1,3 --gamma 70",
    ],
)
@pytest.mark.slow_but_every(3)
def test_sweeps_of_any_size_have_a_report(line, cli):
    cli(f"sweep {line} -o r.html -o r.json -o r.xlsx")
    assert "<img" in Path("r.html").read_text()


@pytest.mark.slow
def test_without_scikit_sparse_superlu_serves_and_is_named():
    script = (
        "import sys; sys.modules['sksparse'] = None\nfrom setka.cli.main import main\nmain(['info']); main(['sweep'])"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "SuperLU (scikit-sparse is not installed" in out
    assert "solved with SuperLU" in out


def test_only_long_work_is_named(monkeypatch):
    notes = queue.SimpleQueue()
    monkeypatch.setattr(console, "note", notes.put)
    with console.activity_shown("Reading"):
        pass
    monkeypatch.setattr(console, "_ACTIVITY_PATIENCE", 0)
    with console.activity_shown("Writing"):
        assert notes.get(timeout=60) == "Writing …"
    assert notes.empty()
