"""The commands, and the flags that are theirs alone. The other flags follow from `setka.options`."""

from argparse import ArgumentParser
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from setka.formats.registry import NETWORK_EXTENSIONS, READABLE, RESULT_WRITERS
from setka.options.parsing import names, number, numbers

STUDIES = ("vilensky", "kornitsky", "monin", "sokolov", "scale")
LAYOUTS = {
    "chain": "chain",
    "squares": "squares",
    "filling": "filling",
    "vilensky": "chain",
    "kornitsky": "squares",
    "sokolov": "filling",
}
_NETWORKS = " ".join(NETWORK_EXTENSIONS).strip()
_REPORTS = ".html .txt .json .csv .tsv .xlsx .svg .png .pdf"


def _output(parser: ArgumentParser, what: str, default_name: str = "PATH") -> None:
    parser.add_argument(
        "-o", "--output", type=Path, action="append", default=[], metavar=default_name, help=f"{what}; repeatable"
    )


def _files(parser: ArgumentParser, count: str = "+") -> None:
    parser.add_argument("files", nargs=count, type=Path, metavar="FILE", help=f"in any order: {', '.join(READABLE)}")
    parser.add_argument("--save-job", type=Path, metavar="FILE.toml", help="write the files and flags as a job file")


def _declared_options(parser: ArgumentParser, command: str) -> None:
    # The declarations need NumPy, for which `setka --help` should not wait.
    from setka.options.declaration import SECTIONS
    from setka.options.merging import FLAG_OPTIONS

    for section in SECTIONS:
        group = parser.add_argument_group(section.title)  # argparse does not show an empty one
        for declared in FLAG_OPTIONS.values():
            if declared.section is section and declared.is_taken_by(command):
                group.add_argument(declared.flag, help=declared.flag_help(), **declared.type.flag_arguments())


def _parallel(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("parallel work").add_argument
    add("--workers", type=int, default=1, metavar="N", help="local processes")
    add("--scheduler", metavar="ADDRESS", help="a Dask cluster")


def _job(parser: ArgumentParser) -> None:
    _files(parser)
    _output(parser, f"write {_REPORTS} {' '.join(RESULT_WRITERS)}")
    add = parser.add_argument_group("densification").add_argument
    add("--as-control", type=Path, metavar="FILE", help="write the points as control for the next network")
    add("--control-points", type=names, action="extend", default=[], metavar="IDS", help="only these")


def _design(parser: ArgumentParser) -> None:
    _job(parser)
    add = parser.add_argument_group("monitoring").add_argument
    add("--movement", action="store_true", help="give the least movement that two surveys of the plan would detect")
    _reference(add, "the points that will stand still (all others); implies --movement")


def _reference(add: Callable[..., object], text: str) -> None:
    add("--reference", type=names, action="extend", default=[], metavar="IDS", help=text)
    add("--significance", type=number, default=0.05, metavar="P", help="of calling any point moved, wrongly (0.05)")


def _compare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "epochs", nargs="+", type=Path, metavar="EPOCH", help="a file, folder or job file; oldest first"
    )
    _output(parser, f"write {_REPORTS} .geojson")
    add = parser.add_argument_group("comparison").add_argument
    _reference(add, "seek the stable points among these (all common points)")
    add("--dates", type=names, action="extend", default=[], metavar="LIST", help="like 2024-03-15 (those in the names)")
    add("--tolerance", type=number, metavar="MM", help="on the length of a displacement; no part of the tests")
    add("--free-scale", action="store_true", help="let the lengths of each epoch have a scale of their own")
    add("--strain", action="append", default=[], metavar="NAME=IDS", help="of this block of points; repeatable")
    add("--link", type=names, action="extend", default=[], metavar="NEW=OLD", help="a mark that was renamed")
    add(
        "--reset",
        type=names,
        action="extend",
        default=[],
        metavar="ID[@N]",
        help="a mark set anew in epoch N, or in each",
    )
    add("--common", type=Path, action="append", default=[], metavar="FILE", help="read with every epoch; repeatable")


def _sweep(parser: ArgumentParser) -> None:
    _files(parser, "*")
    _output(parser, "write the page, tables and figures into this folder", "DIR")
    add = parser.add_argument_group(
        "layouts, without FILE; each value is a list like 1,2,4 or a range like 1:8:0.5"
    ).add_argument
    add("--layout", choices=LAYOUTS, help="chain (the default), squares or filling, or the name of its paper")
    for flags, text in (
        (("-n", "--n"), "figures in the chain"),
        (("-a", "--a"), "side, km"),
        (("-l", "--l"), "chain: advance, the long side over a"),
        (("--mu",), "chain: error of the end azimuth; squares: of an angle; seconds"),
        (("--m-a",), "chain, filling: error of a distance, mm"),
        (("--q",), "squares: the squared ratio of linear to angular error"),
        (("--m-ends",), "squares: error of the two end azimuths, seconds"),
        (("--m-line",), "squares: error of the azimuth of the closing line, seconds"),
        (("--m-length",), "squares: error of its length, ppm"),
        (("--rows",), "filling: figures along one edge"),
        (("--columns",), "filling: figures along the other"),
        (("--gamma",), "filling: angle of intersection, degrees"),
    ):
        add(*flags, type=numbers, action="extend", metavar="LIST", help=text)
    add("--elements", action="store_true", help="chain: write every point and side even for over 1,000 networks")
    add = parser.add_argument_group("your own network, with FILE").add_argument
    add(
        "--vary",
        action="append",
        default=[],
        metavar="NAME",
        help="a group, a control point or a datum like 'azimuth A B' (every group)",
    )
    add("--sigmas", type=numbers, action="extend", metavar="LIST", help="in mm or seconds (1/32 to 32 times the given)")
    _parallel(parser)


def _study(parser: ArgumentParser) -> None:
    parser.add_argument("paper", choices=(*STUDIES, "all"))
    _output(parser, "write each paper's page, tables and figures into this folder", "DIR")


def _simulate(parser: ArgumentParser) -> None:
    _files(parser)
    _output(parser, f"write {_REPORTS}")
    add = parser.add_argument_group("simulation").add_argument
    add("--runs", type=int, default=1000, metavar="N", help="(1000)")
    add("--seed", type=int, default=0, metavar="N", help="(0)")
    add("--blunder", metavar="ROW", help="plant one in this observation: 'distance A P', 'z of A', or its line number")
    add("--blunder-size", type=number, metavar="SIZE", help="in mm or seconds (the minimal detectable blunder)")
    add("--data", type=Path, metavar="PATH", help=f"write the first simulated data set: {_NETWORKS} or a folder")
    _parallel(parser)


def _optimize(parser: ArgumentParser) -> None:
    _files(parser)
    _output(parser, f"write {_REPORTS}; .csv is the table of chosen observations, .xlsx the whole network")
    add = parser.add_argument_group("candidates").add_argument
    add("--sight-range", type=number, metavar="M", help="add candidates on every line up to this long")
    add("--kinds", type=names, metavar="LIST", help="of those candidates (distance,direction)")
    add("--station-cost", type=number, default=0.0, metavar="COST", help="for points without a cost of their own (0)")
    add("--rounds", type=int, default=200, metavar="N", help="of improvement (200)")
    add("--seed", type=int, default=0, metavar="N", help="(0)")


def _transform(parser: ArgumentParser) -> None:
    parser.add_argument("old", type=Path, metavar="OLD", help="a table id,x,y[,z][,sx,sy,sz] in the old system")
    parser.add_argument("new", type=Path, metavar="NEW", help="the common points in the new system")
    _output(parser, f"write {_REPORTS}; .csv holds the transformed points")


def _convert(parser: ArgumentParser) -> None:
    _files(parser)
    _output(parser, f"write {_NETWORKS}, or a folder with points.csv and observations.csv")


def _bench(parser: ArgumentParser) -> None:
    add = parser.add_argument
    networks = ("grid", "irregular", "levelling", "corridor", "bare-corridor", "vectors", "gnss")
    add("--network", choices=networks, default="grid")
    add("--points", type=int, default=10_000, metavar="N", help="(10000)")
    add("--datum", choices=("fixed", "free", "consider"), default="fixed")
    add("--held-points", type=int, metavar="N", help="control points, drawn at random (the corners; 100 for consider)")
    add("--held-azimuths", type=int, default=0, metavar="N", help="exact azimuths; with errors for consider (0)")
    add("--seed", type=int, default=0, metavar="N", help="(0)")
    _output(parser, "write .json")


@dataclass(frozen=True)
class Command:
    module: str
    summary: str
    flags: Callable[[ArgumentParser], None] | None


COMMANDS = {
    "adjust": Command("networks", "adjust a measured network", _job),
    "design": Command("networks", "predict the accuracy and reliability of a plan", _design),
    "compare": Command("monitoring", "find which points moved between epochs, and by how much", _compare),
    "sweep": Command("sweeps", "run the СЕТКА experiment, or vary the sigmas of your own network", _sweep),
    "study": Command("sweeps", "set a paper's numbers beside the rigorous ones", _study),
    "simulate": Command("planning", "adjust noisy copies of a plan and compare with the prediction", _simulate),
    "optimize": Command("planning", "choose a cheap set of observations that meets tolerances", _optimize),
    "transform": Command("tools", "mean scale and similarity transformation between two lists of points", _transform),
    "convert": Command("networks", "turn any input into tables, or GNU Gama's .gkf", _convert),
    "bench": Command("tools", "time a generated network against a bare factorisation", _bench),
    "info": Command("tools", "show the solver, BLAS and versions", None),
}
_POSITIONALS = {
    "compare": "EPOCH EPOCH [EPOCH ...] ",
    "transform": "OLD NEW ",
    "study": "PAPER ",
    "sweep": "[FILE ...] ",
    "bench": "",
    "info": "",
}


def command_parser(name: str) -> ArgumentParser:
    command = COMMANDS[name]
    parser = ArgumentParser(
        prog=f"setka {name}",
        usage=f"%(prog)s {_POSITIONALS.get(name, 'FILE [FILE ...] ')}[options]",
        description=f"{command.summary[0].upper()}{command.summary[1:]}.",
        allow_abbrev=False,
    )
    if command.flags:
        command.flags(parser)
        _declared_options(parser, name)
    return parser
