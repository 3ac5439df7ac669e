"""The commands and their flags. Lengths are in m, their sigmas in mm, angular sigmas in seconds."""

from argparse import ArgumentParser
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from setka.formats.registry import NETWORK_EXTENSIONS, READABLE, RESULT_WRITERS
from setka.options.parsing import distance_sigma, names, number, number_or_path, numbers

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


def _text(parser: ArgumentParser) -> Callable[..., object]:
    add = parser.add_argument_group("reading").add_argument
    add("--decimal", choices=("point", "comma"), help="the decimal mark, where a file leaves it open")
    add("--encoding", metavar="NAME", help="of a file that is not UTF-8 or UTF-16, such as cp1251")
    return add


def _files(parser: ArgumentParser, count: str = "+") -> None:
    parser.add_argument("files", nargs=count, type=Path, metavar="FILE", help=f"in any order: {', '.join(READABLE)}")
    _reading(parser)("--save-job", type=Path, metavar="FILE.toml", help="write the files and flags as a job file")


def _reading(parser: ArgumentParser) -> Callable[..., object]:
    add = _text(parser)
    add("--angles", choices=("deg", "gon", "dms", "rad"), help="the unit of bare decimal angles; dms is packed D.MMSS")
    add("--length-unit", metavar="m|ift|usft", help="of lengths that name none; it also says which 'feet' are")
    add("--output-unit", metavar="m|ift|usft", help="of coordinates and lengths in reports (that of the coordinates)")
    add("--point-columns", metavar="PNEZD", help="of lists of points without a header")
    add("--like-gama", action="store_true", help="repeat Gama's sign error in the covariances of y in a .gkf file")
    return add


def _field_books(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("field books").add_argument
    for flag, metavar, text in (
        ("--station", "NAME[@FILE:LINE]", "of sights whose file names none, from that line on"),
        ("--station-code", "CODE", "of the GSI code blocks that mark a station (2,21)"),
        ("--alias", "NAME=TRUE[@FILE:LINE]", "the true name of a point, such as a closing shot"),
        ("--exclude", "FILE:LINE[-LINE]", "leave these lines out"),
        ("--turning-points", "all|numbers|none|PATTERN", "the names that are local to their line of levels"),
    ):
        add(flag, type=names, action="extend", default=[], metavar=metavar, help=text)
    add("--mean-rounds", action="store_true", help="adjust the means of each set-up's rounds, not every reading")
    add("--only", choices=("plan", "height"), help="adjust that alone, with slope distances or zenith angles recast")


def _model(parser: ArgumentParser) -> None:
    _field_books(parser)
    add = parser.add_argument_group("control and datum").add_argument
    add(
        "--fix",
        type=names,
        action="extend",
        default=[],
        metavar="IDS",
        help="hold these points, as A,B:z,C:xy, or all in a file",
    )
    add("--control", choices=("fixed", "weighted", "consider"), help="the role of all control that has a sigma")
    add("--free", action="store_true", help="settle a datum defect by minimum trace over all points")
    add("--datum", type=names, action="extend", default=[], metavar="IDS", help="or over these points, as A,B,C")
    add = parser.add_argument_group("instrument, for rows without a sigma").add_argument
    add("--distance-sigma", type=distance_sigma, metavar="MM+PPM", help="such as 2+2ppm")
    add("--angle-sigma", type=number, metavar="SEC", help="of one direction or azimuth")
    add("--zenith-sigma", type=number, metavar="SEC", help="by default the same")
    add("--centring-sigma", type=number, metavar="MM", help="of the instrument and of each target")
    add("--height-sigma", type=number, metavar="MM", help="of the instrument's height and of each target's")
    add("--levelling-sigma", type=number, metavar="MM", help="over 1 km")
    add("--vector-sigma", type=distance_sigma, metavar="MM+PPM", help="of each component of a vector")


def _engine(parser: ArgumentParser) -> None:
    _model(parser)
    add = parser.add_argument_group("tests and solver").add_argument
    add("--strict", action="store_true", help="refuse undetermined points instead of leaving them out")
    add("--confidence", type=number, metavar="P", help="of the global test and of ellipses (0.95)")
    add("--alpha", type=number, metavar="P", help="significance of the test of one observation (0.001)")
    add("--power", type=number, metavar="P", help="for the minimal detectable blunder (0.8)")
    _solver(add)


def _solver(add: Callable[..., object]) -> None:
    add("--solver", choices=("cholmod", "superlu"), help="by default CHOLMOD, where it is installed")
    add("--memory-limit", type=number, metavar="GB", help="refuse a job estimated to need more (the free memory)")


def _reductions(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reductions").add_argument
    add("--crs", metavar="EPSG:CODE", help="the map grid of the coordinates; field measurements are reduced to it")
    add("--curvature", action="store_true", help="Earth curvature and refraction in a local frame")
    add("--refraction", type=number, metavar="K", help="the coefficient of refraction (0.13); implies --curvature")
    add(
        "--mean-height",
        type=number,
        metavar="M",
        help="of points that have no z; with --curvature, of the frame itself",
    )
    add("--geoid", type=number_or_path, metavar="M|FILE", help="the geoid's height, or a GTX or GeoTIFF grid of it")


def _estimate(parser: ArgumentParser) -> None:
    parser.add_argument_group("extra unknowns").add_argument(
        "--estimate",
        action="append",
        default=[],
        metavar="NAME[:GROUP]",
        help="constant, scale, refraction, index, azimuth or rotation; with a prior in mm, ppm or seconds, "
        "'constant:edm=-30+-2'; repeatable",
    )


def _functions(add: Callable[..., object], point: str | None) -> None:
    add(
        "--function",
        action="append",
        default=[],
        metavar="SPEC",
        help="such as 'gap=distance(A,B)<5'; kinds: distance, slope, "
        "azimuth, dh, angle(at,back,to), x, y, z, along and across(point,from,to[,relative to]); repeatable",
    )
    if point:
        add("--point", type=names, action="extend", default=[], metavar="IDS", help=point)


def _tolerances(parser: ArgumentParser, point: str | None = "show the error budget of these points") -> None:
    add = parser.add_argument_group("tolerances").add_argument
    add("--max-position", type=number, metavar="MM", help="on √(sx² + sy²) of every point")
    add("--max-height", type=number, metavar="MM", help="on the sigma of every height")
    add(
        "--max-relative",
        type=number,
        metavar="MM",
        help="on the position error between points that an observation joins",
    )
    add("--min-redundancy", type=number, metavar="R", help="on the redundancy number of every measurement")
    _functions(add, point)


def _parallel(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("parallel work").add_argument
    add("--workers", type=int, default=1, metavar="N", help="local processes")
    add("--scheduler", metavar="ADDRESS", help="a Dask cluster")


def _job(parser: ArgumentParser) -> None:
    _files(parser)
    _output(parser, f"write {_REPORTS} {' '.join(RESULT_WRITERS)}")
    _engine(parser)
    _tolerances(parser)
    _reductions(parser)
    _estimate(parser)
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


def _adjust(parser: ArgumentParser) -> None:
    _job(parser)
    _estimation(parser)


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
    _reading(parser)
    _engine(parser)
    _reductions(parser)
    _estimate(parser)
    _estimation(parser)


def _estimation(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--scale", choices=("apriori", "aposteriori"), help="whether sigmas are scaled by σ₀ (aposteriori)")
    add(
        "--blunders",
        choices=("snoop", "huber", "reject"),
        help="remove them one by one, lower their weight, or reject them",
    )
    add("--max-blunders", type=int, metavar="N", help="remove no more than these")
    add("--variance-components", action="store_true", help="estimate a variance factor for each group")
    add("--max-iterations", type=int, metavar="N", help="(60)")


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
    _functions(add, "follow the position error of these points (the weakest)")
    _engine(parser)
    _reductions(parser)
    _estimate(parser)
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
    _engine(parser)
    _reductions(parser)
    _estimate(parser)
    _parallel(parser)


def _optimize(parser: ArgumentParser) -> None:
    _files(parser)
    _output(parser, f"write {_REPORTS}; .csv is the table of chosen observations, .xlsx the whole network")
    _tolerances(parser, None)
    add = parser.add_argument_group("candidates").add_argument
    add("--sight-range", type=number, metavar="M", help="add candidates on every line up to this long")
    add("--kinds", type=names, metavar="LIST", help="of those candidates (distance,direction)")
    add("--station-cost", type=number, default=0.0, metavar="COST", help="for points without a cost of their own (0)")
    add("--rounds", type=int, default=200, metavar="N", help="of improvement (200)")
    add("--seed", type=int, default=0, metavar="N", help="(0)")
    _engine(parser)
    _reductions(parser)


def _transform(parser: ArgumentParser) -> None:
    parser.add_argument("old", type=Path, metavar="OLD", help="a table id,x,y[,z][,sx,sy,sz] in the old system")
    parser.add_argument("new", type=Path, metavar="NEW", help="the common points in the new system")
    _output(parser, f"write {_REPORTS}; .csv holds the transformed points")
    _text(parser)


def _convert(parser: ArgumentParser) -> None:
    _files(parser)
    _output(parser, f"write {_NETWORKS}, or a folder with points.csv and observations.csv")
    _model(parser)
    _reductions(parser)


def _bench(parser: ArgumentParser) -> None:
    add = parser.add_argument
    networks = ("grid", "irregular", "levelling", "corridor", "bare-corridor", "vectors", "gnss")
    add("--network", choices=networks, default="grid")
    add("--points", type=int, default=10_000, metavar="N", help="(10000)")
    add("--datum", choices=("fixed", "free", "consider"), default="fixed")
    add("--held-points", type=int, metavar="N", help="control points, drawn at random (the corners; 100 for consider)")
    add("--held-azimuths", type=int, default=0, metavar="N", help="exact azimuths; with errors for consider (0)")
    add("--seed", type=int, default=0, metavar="N", help="(0)")
    _solver(add)
    _output(parser, "write .json")


@dataclass(frozen=True)
class Command:
    module: str
    summary: str
    flags: Callable[[ArgumentParser], None] | None


COMMANDS = {
    "adjust": Command("networks", "adjust a measured network", _adjust),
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
    return parser
