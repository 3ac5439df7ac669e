"""Blocks marked `sh` and `python` are run. A `text` block must be part of the output of the block before."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import setka
from setka.cli.arguments import COMMANDS, command_parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"^```(sh|python|text)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("name", [name for name, path in PAGES.items() if BLOCK.search(path.read_text("utf-8"))])
@pytest.mark.slow_but_every(20)
def test_the_examples_run(name, cli):
    names, output = {}, ""
    for language, code in BLOCK.findall(PAGES[name].read_text("utf-8")):
        lines = code.replace("\\\n", " ").splitlines()
        if language == "python":
            exec(code, names)
        elif language == "sh":
            output = " ".join(word for line in lines for word in cli(line.removeprefix("setka ")).out.split())
        else:
            assert [line for line in lines if " ".join(line.split()) not in output] == []


def public_functions():
    yield "units.dms", setka.units.dms
    for name in setka.__all__:
        if inspect.isfunction(item := getattr(setka, name)):
            yield name, item
        elif inspect.isclass(item):
            methods = inspect.getmembers(item, inspect.isfunction)
            yield from (
                (f"{name}.{own}", f) for own, f in methods if own[0] != "_" and f.__module__.startswith("setka")
            )


EXAMPLES = dict(public_functions()) | {name: getattr(setka, name) for name in ("Network", "Estimate")}


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_docstring_has_its_arguments_and_an_example_that_runs(name, cli):
    item, text = EXAMPLES[name], inspect.getdoc(EXAMPLES[name])
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert outcome.attempted > 1 and not outcome.failed
    if inspect.isfunction(item):
        signature = inspect.signature(item)
        described = " ".join(re.findall(r"(?m)^    ([\w, ]+):", text)).replace(",", "").split()
        assert set(signature.parameters) - {"self", "changes", "details"} <= set(described)
        assert ("Returns:" in text) == (signature.return_annotation is not None)


@pytest.mark.slow
def test_the_generated_reference_has_every_name(tmp_path):
    words = re.search(r"pdoc (.*) -o", (ROOT / "Makefile").read_text())[1].split()
    subprocess.run([sys.executable, "-m", "pdoc", *words, "-o", tmp_path], check=True, capture_output=True)
    page = (tmp_path / "setka.html").read_text("utf-8")
    assert [name for name in setka.__all__ if f'id="{name}"' not in page] == ["units"]
    assert 'id="dms"' in (tmp_path / "setka/units.html").read_text("utf-8")
    assert page.count("Test each observation at this significance level") == 1
    assert not re.search(r"<(script|link)[^>]*https?:", page)


def test_the_files_shown_begin_as_shown():
    shown = re.findall(r"^```\w+ (\S+)\n(.*?)^```", PAGES["tutorial.md"].read_text("utf-8"), re.M | re.S)
    assert len(shown) > 5
    for name, text in shown:
        lines = text.removesuffix("…\n").splitlines()
        whole = [line.rstrip() for line in (ROOT / name).read_text("utf-8").splitlines()]
        assert lines == (whole[: len(lines)] if text.endswith("…\n") else whole)


def test_links_lead_somewhere():
    for path in [*PAGES.values(), ROOT / "data" / "README.md"]:
        for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), target
            if anchor:
                headings = re.findall(r"^#+ (.*)", (path.parent / target).read_text("utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], (
                    anchor
                )


def flags():
    return {f"{name} {flag}" for name in COMMANDS for flag in command_parser(name)._option_string_actions}


def test_the_reference_has_every_flag():
    page = PAGES["cli.md"].read_text("utf-8")
    assert {flag for flag in flags() if not re.search(f"{flag.split()[1]}\\b", page)} <= {f"{c} -h" for c in COMMANDS}


def interface():
    """One line for each public name, member and argument. A positional argument carries its place."""

    def arguments(label, function):
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            if not parameter.name.startswith("_") and parameter.name != "self":
                yield (
                    f"{label}({place}: {parameter.name})"
                    if parameter.kind == parameter.POSITIONAL_OR_KEYWORD
                    else f"{label}({parameter.name})"
                )

    yield from (f"setka {flag}" for flag in flags())
    yield from (f"units.{name}" for name in setka.units.__all__)
    for name in setka.__all__:
        yield name
        if inspect.isfunction(item := getattr(setka, name)):
            yield from arguments(name, item)
        elif inspect.isclass(item) and not issubclass(item, Exception):
            if issubclass(item, setka.Function | setka.Coordinates):
                yield from arguments(name, item)
            for member in {*dir(item), *getattr(item, "__dataclass_fields__", ())}:
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := vars(item).get(member)):
                        yield from arguments(f"{name}.{member}", method)


def test_the_public_interface_is_the_promised_one():
    assert set(interface()) == set((ROOT / "tests" / "public_names.txt").read_text().splitlines())
