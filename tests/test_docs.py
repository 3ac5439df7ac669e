"""Blocks marked `sh` and `python` are run. A `text` block must be part of the output of the block before."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import setka
from setka.cli.arguments import COMMANDS, command_parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"^```(sh|python|text)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("name", [name for name, path in PAGES.items() if BLOCK.search(path.read_text("utf-8"))])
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


@pytest.mark.parametrize("name", setka.__all__)
def test_the_docstrings_examples_run(name, cli):
    runner, item = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), getattr(setka, name)
    for example in doctest.DocTestFinder().find(item, name, globs={}) if callable(item) else ():
        assert not runner.run(example).failed


def test_links_lead_somewhere():
    for path in [*PAGES.values(), ROOT / "data" / "README.md"]:
        for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), target
            if anchor:
                headings = re.findall(r"^#+ (.*)", (path.parent / target).read_text("utf-8"), re.M)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


def flags():
    return {f"{name} {flag}" for name in COMMANDS for flag in command_parser(name)._option_string_actions}


def test_the_reference_has_every_flag_and_name():
    cli_page, api_page = (PAGES[name].read_text("utf-8") for name in ("cli.md", "api.md"))
    assert {flag for flag in flags() if not re.search(f"{flag.split()[1]}\\b", cli_page)} <= {
        f"{c} -h" for c in COMMANDS
    }
    assert {name for name in setka.__all__ if not re.search(f"\\b{name}\\b", api_page)} == {"__version__"}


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
