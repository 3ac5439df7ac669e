"""The commands: what each is for, its examples, and its parser."""

import textwrap
from argparse import ArgumentParser, HelpFormatter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from setka.cli import flags

Flags = Callable[[ArgumentParser], None]


@dataclass(frozen=True, kw_only=True)
class Command:
    """A command. The function that runs it has the command's name, in the `module` of this package."""

    module: str
    summary: str  # its line in the list of commands
    purpose: str  # the first paragraph of its help
    positionals: str = "FILE [FILE ...]"
    # What each example does, and its arguments. The files are in the source distribution, and the tests run them all.
    examples: dict[str, str]
    usual_flags: Flags | None = None  # these come before the shared flags in the help
    rare_flags: Flags | None = None  # and these after them


COMMANDS = {
    "adjust": Command(
        module="networks",
        summary="Adjust a measured network.",
        purpose="Adjust a measured network by least squares. The report gives the coordinates with their errors, tests "
        "the observations, and says what was not used.",
        examples={
            "Adjust tables of points and observations, and write a report": "data/monitoring -o dam.html",
            "Adjust a total station's file, with the instrument's sigmas": (
                "data/yard/day1.gsi data/yard/control.csv --distance-sigma 2+2ppm --angle-sigma 3"
            ),
            "Find and leave out blunders, and write the coordinates": "data/monitoring --blunders snoop -o dam.csv",
        },
        usual_flags=flags.adjust,
        rare_flags=flags.densification,
    ),
    "design": Command(
        module="networks",
        summary="Predict the accuracy and reliability of a planned survey.",
        purpose="Predict the accuracy and reliability of a survey before it is measured. The points need approximate "
        "coordinates, and the observations need sigmas but no values.",
        examples={
            "Check that every point will be good to 20 mm": "data/tunnel --max-position 20",
            "Check a tunnel's breakthrough against a limit of 25 mm": (
                "data/tunnel --function 'breakthrough=across(FW,W,E,FE)<25'"
            ),
        },
        usual_flags=flags.adjust,
        rare_flags=flags.design_extras,
    ),
    "open": Command(
        module="workbench",
        summary="Adjust or plan a network in the browser.",
        purpose="Open the workbench, a page on this computer alone. Drop files on it, find and mend blunders by "
        "clicking, or draw a plan. It reads and writes only in the current folder.",
        positionals="[FILE ...]",
        examples={"Start with an empty page": "", "Start with a job's files": "data/monitoring"},
        usual_flags=flags.workbench,
    ),
    "compare": Command(
        module="monitoring",
        summary="Find which points moved between epochs, and by how much.",
        purpose="Find which points moved between two or more surveys of one network. Setka adjusts each epoch, looks "
        "for the points that stood still, and tests the displacements of the others.",
        positionals="EPOCH [EPOCH ...]",
        examples={
            "Compare the epochs of a dam, and write a report": "data/dam/*.csv -o dam.html",
            "Compare the cycles of a robotic station, and allow for the weather": (
                "data/wall/series.csv --reference R1,R2,R3,R4,R5 --free-scale --estimate refraction --tolerance 5"
            ),
            "Name the reference pillars, and a tolerance of 8 mm": (
                "data/dam/*.csv --reference R1,R2,R3,R4,R5 --tolerance 8"
            ),
        },
        usual_flags=flags.compare,
    ),
    "sweep": Command(
        module="sweeps",
        summary="Run the СЕТКА experiment, or vary the sigmas of your own network.",
        purpose="Show how the accuracy of a network depends on its sigmas. Without files, Setka designs a built-in "
        "layout for every combination of its parameters. With files, it varies the sigmas of your network.",
        positionals="[FILE ...]",
        examples={
            "Sweep chains of 6 and 12 figures over the error of the end azimuth": "--n 6,12 --a 1 --l 1 --mu 1,2,4,8",
            "Find how good a tunnel's gyro azimuths must be": (
                "data/tunnel --vary gyro --sigmas 1,2,5,10 --function 'breakthrough=across(FW,W,E,FE)'"
            ),
        },
        usual_flags=flags.sweep,
    ),
    "study": Command(
        module="sweeps",
        summary="Set a paper's numbers beside the rigorous ones.",
        purpose="Check one of the papers that Setka started from. Its printed numbers and its formulas are set beside "
        "the rigorous solution.",
        positionals="PAPER",
        examples={"Check Monin's example, and write its page and tables": "monin -o papers"},
        usual_flags=flags.study,
    ),
    "simulate": Command(
        module="planning",
        summary="Adjust simulated surveys, and compare them with the prediction.",
        purpose="Check a design by simulation. Setka adds random errors to the planned observations many times, "
        "adjusts each survey, and compares the scatter with the predicted sigmas.",
        examples={
            "Simulate 200 surveys of a tunnel": "data/tunnel --runs 200",
            "Find how often a blunder of 5 mm is detected": (
                "data/monitoring --runs 200 --blunder 'distance S2 D3' --blunder-size 5"
            ),
        },
        usual_flags=flags.simulate,
    ),
    "optimize": Command(
        module="planning",
        summary="Choose a cheap set of observations that meets tolerances.",
        purpose="Choose, from candidate observations, a cheap set that still meets your tolerances.",
        examples={
            "Plan a survey that is good to 4 mm, and write its observations": (
                "data/site --max-position 4 --min-redundancy 0.1 --rounds 20 -o plan.csv"
            )
        },
        usual_flags=flags.optimize,
    ),
    "transform": Command(
        module="tools",
        summary="Fit a similarity transformation between two lists of points.",
        purpose="Fit a similarity (Helmert) transformation to the points that two lists have in common, and "
        "transform the other points of the first list.",
        positionals="OLD NEW",
        examples={"Transform points into a new system": "data/transform/old.csv data/transform/new.csv -o moved.csv"},
        usual_flags=flags.transform,
    ),
    "convert": Command(
        module="networks",
        summary="Turn any input into tables, or into GNU Gama's .gkf.",
        purpose="Write a network as tables that you can edit, or as input for GNU Gama. The flags that you give are "
        "applied to it, so the written file adjusts alike without them.",
        examples={
            "Turn a total station's file into a workbook": (
                "data/yard/day1.gsi data/yard/control.csv --distance-sigma 2+2ppm --angle-sigma 3 -o yard.xlsx"
            ),
            "Write tables for GNU Gama": "data/monitoring -o dam.gkf",
        },
        usual_flags=flags.convert,
    ),
    "bench": Command(
        module="tools",
        summary="Time the adjustment of a generated network.",
        purpose="Time the adjustment of a generated network against one bare factorisation of its normal matrix, and "
        "check the result against the known truth.",
        positionals="",
        examples={"Time a levelling network of 2,500 points": "--network levelling --points 2500"},
        usual_flags=flags.bench,
    ),
    "info": Command(
        module="tools",
        summary="Show the solver, BLAS and versions.",
        purpose="Show which solver and libraries Setka uses on this machine. Include this when you report a fault.",
        positionals="",
        examples={"Show them": ""},
    ),
}


class _CommandParser(ArgumentParser):
    """A parser whose help begins with the command's purpose and examples, before the long list of flags."""

    def __init__(self, name: str) -> None:
        self._name = name
        usage = " ".join(filter(None, ["%(prog)s", COMMANDS[name].positionals, "[options]"]))
        formatter = partial(HelpFormatter, max_help_position=30)
        super().__init__(f"setka {name}", usage, formatter_class=formatter, allow_abbrev=False, add_help=False)

    def format_help(self) -> str:
        command = COMMANDS[self._name]
        usage, _, flag_list = super().format_help().partition("\n\n")
        examples = [f"  {task}:\n    {self.prog} {arguments}".rstrip() for task, arguments in command.examples.items()]
        return "\n\n".join([textwrap.fill(command.purpose, 78), usage, "\n".join(["examples:", *examples]), flag_list])


def command_parser(name: str) -> ArgumentParser:
    """The parser of one command's arguments."""
    command = COMMANDS[name]
    parser = _CommandParser(name)
    if command.usual_flags:
        command.usual_flags(parser)
        _add_shared_flags(parser, name)
    if command.rare_flags:
        command.rare_flags(parser)
    parser.add_argument("-h", "--help", action="help", help="Show this help.")
    return parser


def _add_shared_flags(parser: ArgumentParser, command: str) -> None:
    """Add the flags of `setka.options` that this command takes, section by section."""
    # The declarations need NumPy, for which `setka --help` should not wait.
    from setka.options.declaration import sections_for
    from setka.options.merging import FLAG_OPTIONS

    for section in sections_for(command):
        group = parser.add_argument_group(section.title)  # argparse does not show an empty one
        for declared in FLAG_OPTIONS.values():
            if declared.section is section and declared.is_taken_by(command):
                group.add_argument(*declared.spellings, help=declared.flag_help(), **declared.type.flag_arguments())
