"""python -m benchmarks.run [MEASURE ...] [-o DIR]"""

import argparse
import compileall
from pathlib import Path
from pprint import pformat
from typing import Any

from benchmarks.measures import MEASURES, ROOT
from setka.benchmark.machine import machine
from setka.formats.output import write_text
from setka.report.charts import BLUE, COLOURS, GREY, log_axis, write_chart
from setka.report.document import Chart


def scaling_chart(figures: dict[str, Any]) -> Chart:
    def draw(figure: Any) -> None:
        axes, sizes, peers = figure.subplots(), figures["sizes"], figures.get("peers", {})
        points = list(map(int, sizes))
        axes.plot(points, [run["seconds"] for run in sizes.values()], "o-", color=BLUE, label="Setka: the full job")
        axes.plot(
            points, [run["floor_seconds"] for run in sizes.values()], "o--", color=GREY, label="one bare factorisation"
        )
        timed = {name: run for name, run in peers.items() if isinstance(run, dict)}
        for (name, run), colour in zip(timed.items(), COLOURS[1:], strict=False):
            axes.plot(peers["points"], run["seconds"], "s", color=colour, label=name)
        axes.set(xlabel="points in a braced grid", ylabel="seconds")
        log_axis(axes)
        log_axis(axes, "y")
        axes.legend(loc="lower right")

    return Chart("scaling", "Time against size.", draw, (6.5, 4))


def main() -> None:
    parser = argparse.ArgumentParser(description="Take Setka's performance figures.")
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=f"of {', '.join(MEASURES)}; by default all")
    parser.add_argument("-o", type=Path, metavar="DIR", help="write figures.txt and scaling.png")
    arguments = parser.parse_args()
    if unknown := set(arguments.measures) - MEASURES.keys():
        parser.error(f"there is no measure {min(unknown)}")
    compileall.compile_dir(ROOT / "setka", quiet=1)  # as in any install, whatever PYTHONDONTWRITEBYTECODE says
    figures: dict[str, Any] = {"machine": machine()}
    for name in arguments.measures or MEASURES:
        figures[name] = MEASURES[name]()
        print(name, pformat(figures[name], sort_dicts=False), flush=True)
    if arguments.o:
        write_text(arguments.o / "figures.txt", pformat(figures, sort_dicts=False) + "\n")
        if "sizes" in figures:
            write_chart(scaling_chart(figures), arguments.o / "scaling.png")


if __name__ == "__main__":
    main()
