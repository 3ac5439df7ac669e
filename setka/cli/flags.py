"""The flags that belong to single commands. The flags that several commands share follow from `setka.options`."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from setka.formats.registry import NETWORK_EXTENSIONS, READABLE, RESULT_WRITERS
from setka.options.parsing import names, number, numbers

STUDIES = ("vilensky", "kornitsky", "monin", "sokolov", "scale")
# A layout can also be named after its paper.
LAYOUTS = {
    "chain": "chain",
    "squares": "squares",
    "filling": "filling",
    "vilensky": "chain",
    "kornitsky": "squares",
    "sokolov": "filling",
}
_BENCHMARK_NETWORKS = ("grid", "irregular", "levelling", "corridor", "bare-corridor", "vectors", "gnss")
_NETWORK_FORMATS = " ".join(NETWORK_EXTENSIONS).strip()
_REPORT_FORMATS = ".html .txt .json .csv .tsv .xlsx .svg .png .pdf"
# The keywords of a flag that takes a list separated by commas, and may be repeated.
_LIST_OF_NAMES: dict[str, Any] = {"type": names, "action": "extend", "default": []}

_LAYOUT_PARAMETERS = {
    ("-n", "--n"): "Give the chain this many figures. The default is 12, or 5 for squares.",
    ("-a", "--a"): "Use this length of a side, in kilometres. The default is 0.2,0.5,1,1.5 for the chain, or else 1.",
    ("-l", "--l"): "Make the chain's long sides this many times --a. The default is 0.6:1.4:0.2.",
    ("--mu",): (
        "Use this error, in seconds, for the chain's end azimuth or for each angle of the squares. The default is "
        "0.1,1,2,4,6,8 for the chain, and 1 for squares."
    ),
    ("--m-a",): "Use this error of a distance, in millimetres, in the chain or the filling. The default is 10.",
    ("--q",): "Use this squared ratio of the linear to the angular error in the squares. The default is 2.097.",
    ("--m-ends",): "Use this error, in seconds, for the two end azimuths of the squares. The default is 0.5.",
    ("--m-line",): "Use this error, in seconds, for the azimuth of the squares' closing line. The default is 1.",
    ("--m-length",): "Use this error, in ppm, for the length of the squares' closing line. The default is 0.",
    ("--rows",): "Give the filling this many rows of figures. The default is 4.",
    ("--columns",): "Give the filling this many columns of figures. The default is 4.",
    ("--gamma",): "Use this angle of intersection, in degrees, in the filling. The default is 90.",
}


def _output(parser: ArgumentParser, sentences: str, metavar: str = "PATH") -> None:
    text = f"{sentences} You can repeat this flag. By default no file is written."
    parser.add_argument("-o", "--output", type=Path, action="append", default=[], metavar=metavar, help=text)


def _report_output(parser: ArgumentParser, more_formats: str = "", remark: str = "") -> None:
    formats = f"{_REPORT_FORMATS} {more_formats}".strip()
    _output(parser, f"Write a report in the format that the extension names ({formats}). {remark}".strip())


def _files(parser: ArgumentParser, count: str = "+") -> None:
    parser.add_argument(
        "files",
        nargs=count,
        type=Path,
        metavar="FILE",
        help=f"Read these files or folders, in any order. Setka recognises {', '.join(READABLE)}.",
    )
    parser.add_argument(
        "--save-job",
        type=Path,
        metavar="FILE.toml",
        help="Write the files and flags of this command to a job file, to run it again. By default none is written.",
    )


def _seed(add: Any) -> None:
    add("--seed", type=int, default=0, metavar="N", help="Start the random numbers from this seed. The default is 0.")


def _reference(add: Any, text: str) -> None:
    add("--reference", **_LIST_OF_NAMES, metavar="IDS", help=text)
    add(
        "--significance",
        type=number,
        default=0.05,
        metavar="P",
        help="Accept this chance of calling any point moved when none has. The default is 0.05.",
    )


def _parallel(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("parallel work").add_argument
    add("--workers", type=int, default=1, metavar="N", help="Use this many local processes. The default is 1.")
    add("--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address. By default the work is local.")


def adjust(parser: ArgumentParser) -> None:
    """The files and reports of `adjust` and `design`."""
    _files(parser)
    _report_output(parser, " ".join(RESULT_WRITERS))


def densification(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("densification").add_argument
    add(
        "--as-control",
        type=Path,
        metavar="FILE",
        help="Write the points, with their covariance, as control for the next network. By default none is written.",
    )
    add(
        "--control-points",
        **_LIST_OF_NAMES,
        metavar="IDS",
        help="Write only these points with --as-control. By default all are written.",
    )


def design_extras(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("monitoring").add_argument
    add("--movement", action="store_true", help="Give the least movement that two surveys of this design would detect.")
    _reference(add, "Assume that these points stand still, and switch --movement on. By default all other points do.")
    densification(parser)


def compare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "epochs",
        nargs="+",
        type=Path,
        metavar="EPOCH",
        help="Give each epoch as one file, folder or job file, the oldest first. Or give one table with a column "
        "'date', in which each date and time is an epoch.",
    )
    _report_output(parser, ".geojson")
    add = parser.add_argument_group("comparison").add_argument
    _reference(add, "Look for the stable points among these. By default all the common points are candidates.")
    add(
        "--dates",
        **_LIST_OF_NAMES,
        metavar="LIST",
        help="Give the epochs these dates, such as 2024-03-15. By default the dates are taken from the files' names.",
    )
    add(
        "--tolerance",
        type=number,
        metavar="MM",
        help="Report the points whose displacement is longer than this in any epoch, in millimetres. By "
        "default there is no tolerance.",
    )
    add("--free-scale", action="store_true", help="Allow the distances of each epoch to have a different scale.")
    add(
        "--epoch-sigma",
        type=numbers,
        metavar="MM[,MM]",
        help="Allow for this noise of each coordinate between epochs, which the readings within an epoch do not show. "
        "Give it in millimetres, or as a horizontal and a vertical sigma. The default is 0.",
    )
    add(
        "--coordinate-sigma",
        type=numbers,
        metavar="MM[,MM]",
        help="Compare lists of coordinates that have this sigma in millimetres, or this horizontal and vertical one. "
        "By default an epoch needs observations, or sigmas in its table.",
    )
    add(
        "--strain",
        action="append",
        default=[],
        metavar="NAME=IDS",
        help="Estimate the strain of this block of points. You can repeat this flag. By default there is none.",
    )
    add(
        "--link",
        **_LIST_OF_NAMES,
        metavar="NEW=OLD",
        help="Treat these two names as one mark that was renamed. By default marks are matched by name.",
    )
    add(
        "--reset",
        **_LIST_OF_NAMES,
        metavar="ID[@EPOCH]",
        help="Treat this mark as set anew in the epoch with this number or date, or else in every epoch. "
        "By default a name means one mark throughout.",
    )
    add(
        "--common",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="Read this file with every epoch. You can repeat this flag. By default the epochs share no file.",
    )
    _parallel(parser)


def sweep(parser: ArgumentParser) -> None:
    _files(parser, "*")
    _output(parser, "Write the page, the tables and the figures into this folder.", "DIR")
    add = parser.add_argument_group(
        "built-in layouts, without FILE",
        "Each LIST is values such as 1,2,4, or a range first:last:step such as 1:8:0.5.",
    ).add_argument
    add("--layout", choices=LAYOUTS, help="Sweep this layout, or the layout of this paper. The default is chain.")
    for flags, text in _LAYOUT_PARAMETERS.items():
        add(*flags, type=numbers, action="extend", metavar="LIST", help=text)
    add("--elements", action="store_true", help="Write every point and side of the chains, even of over 1,000 chains.")

    add = parser.add_argument_group("your own network, with FILE").add_argument
    add(
        "--vary",
        action="append",
        default=[],
        metavar="NAME",
        help="Vary the sigma of this group, control point, or control observation such as 'azimuth A B'. By default "
        "every group is varied in turn.",
    )
    add(
        "--sigmas",
        type=numbers,
        action="extend",
        metavar="LIST",
        help="Try these sigmas, in millimetres or seconds. By default they run from 1/32 to 32 times the given sigma.",
    )
    _parallel(parser)


def study(parser: ArgumentParser) -> None:
    parser.add_argument("paper", choices=(*STUDIES, "all"), help="Check this paper, or all of them.")
    _output(parser, "Write each paper's page, tables and figures into this folder.", "DIR")


def simulate(parser: ArgumentParser) -> None:
    _files(parser)
    _report_output(parser)
    add = parser.add_argument_group("simulation").add_argument
    add("--runs", type=int, default=1000, metavar="N", help="Simulate this many surveys. The default is 1000.")
    _seed(add)
    add(
        "--blunder",
        metavar="OBSERVATION",
        help="Plant a blunder in this observation: 'distance A P', 'z of A', or a line number. "
        "By default there is none.",
    )
    add(
        "--blunder-size",
        type=number,
        metavar="SIZE",
        help="Give the blunder this size, in millimetres or seconds. The default is the minimal detectable blunder.",
    )
    add(
        "--data",
        type=Path,
        metavar="PATH",
        help=f"Write the first simulated survey to this file ({_NETWORK_FORMATS}) or folder. "
        "By default it is not kept.",
    )
    _parallel(parser)


def optimize(parser: ArgumentParser) -> None:
    _files(parser)
    _report_output(parser, remark="A .csv file gets the chosen observations, and an .xlsx file the whole network.")
    add = parser.add_argument_group("candidates").add_argument
    add(
        "--sight-range",
        type=number,
        metavar="M",
        help="Add candidates on every line up to this length, in metres. By default only the files' observations are "
        "candidates.",
    )
    add("--kinds", type=names, metavar="LIST", help="Add candidates of these kinds. The default is distance,direction.")
    add(
        "--station-cost",
        type=number,
        default=0.0,
        metavar="COST",
        help="Charge this much for setting up on a point that has no cost in its table. The default is 0.",
    )
    add("--rounds", type=int, default=200, metavar="N", help="Try this often to improve the plan. The default is 200.")
    _seed(add)


def transform(parser: ArgumentParser) -> None:
    parser.add_argument(
        "old",
        type=Path,
        metavar="OLD",
        help="Read the points in the old system from this table: id,x,y[,z][,sx,sy,sz].",
    )
    parser.add_argument(
        "new", type=Path, metavar="NEW", help="Read the common points in the new system from this table."
    )
    _report_output(parser, remark="A .csv file gets the transformed points.")


def convert(parser: ArgumentParser) -> None:
    _files(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help=f"Write the network to this file ({_NETWORK_FORMATS}), or to this folder as points.csv and "
        "observations.csv. You can repeat this flag. It has no default, and is required.",
    )


def _with_british_spelling(name: str) -> str:
    return name.replace("leveling", "levelling")


def workbench(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="Start with these files, which may lie in any folder.")
    add("--no-browser", action="store_true", help="Only print the address, and open no browser.")
    add("--port", type=int, default=0, metavar="N", help="Listen on this port. By default any free one is taken.")


def bench(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--network",
        type=_with_british_spelling,
        choices=_BENCHMARK_NETWORKS,
        default="grid",
        help="Generate this kind of network. The default is grid.",
    )
    add("--points", type=int, default=10_000, metavar="N", help="Generate this many points. The default is 10000.")
    add(
        "--datum",
        choices=("fixed", "free", "consider"),
        default="fixed",
        help="Fix the control, adjust the network free, or consider the control's errors. The default is fixed.",
    )
    add(
        "--held-points",
        type=int,
        metavar="N",
        help="Draw this many control points at random. By default the corners are fixed, or 100 points are considered.",
    )
    add(
        "--held-azimuths",
        type=int,
        default=0,
        metavar="N",
        help="Add this many control azimuths. They are exact unless the datum is consider. The default is 0.",
    )
    _seed(add)
    _output(parser, "Write the times and the checks to this .json file.")
