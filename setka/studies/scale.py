"""The paper "On the errors of determining mean values of linear scales" (1983; the scan names no author)."""

from typing import Any

import numpy as np

from setka.planning.table import Table, from_records, rows_of
from setka.report.charts import COLOURS, log_axis
from setka.report.document import Chart, Document, Section, table_grid
from setka.studies.printed import printed
from setka.support.arrays import Floats
from setka.transform.scale import WEIGHTS, mean_scales

_POINTS = 7  # 21 lines, as in the paper's last row
_RUNS = 400
_UNIT = 1e-5  # of the paper's table


def example() -> tuple[Floats, Floats]:
    """Made-up stations of a satellite network, and the error of each in both systems."""
    rng = np.random.default_rng(1983)
    directions = rng.normal([3.0, 1.0, 3.0], 1.0, (_POINTS, 3))
    xyz = 6.37e6 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return xyz, np.repeat(rng.uniform(3, 20, (_POINTS, 1)), 3, axis=1)


def comparison() -> Table:
    """The errors of the four mean scales for 3 to 7 stations: by the paper's formulas, rigorous, and simulated."""
    stations, errors = example()
    rng = np.random.default_rng(0)
    rows = []
    for count in range(3, _POINTS + 1):
        xyz = stations[:count]
        sigma = errors[:count]
        draws = [mean_scales(rng.normal(xyz, sigma), rng.normal(xyz, sigma), sigma, sigma)[0] for _ in range(_RUNS)]
        scatter = np.std([[mean.value for mean in draw] for draw in draws], axis=0)
        rows += [
            {
                "lines": count * (count - 1) // 2,
                "weights": mean.weights,
                "formula": mean.formula_sigma / _UNIT,
                "rigorous": mean.sigma / _UNIT,
                "simulated": simulated / _UNIT,
            }
            for mean, simulated in zip(mean_scales(xyz, xyz, sigma, sigma)[0], scatter, strict=True)
        ]
    return from_records(rows)


def study() -> Document:
    """The report on the paper's table, and on an example with made-up stations."""
    page = printed("scale")
    compared = comparison()
    table = Table(
        {
            "lines": page["lines"].astype(int),
            **{f"M{i}_printed": page[f"m{i}"] for i in range(1, 5)},
            "ratio_printed": page["ratio"],
            "ratio_formula": page["m1"] / page["m4"],
        }
    )
    last = rows_of(compared, compared["lines"] == compared["lines"].max())
    understated = last["rigorous"] / last["formula"]

    def draw(figure: Any) -> None:
        left, right = figure.subplots(1, 2, sharey=True)
        for i, weights in enumerate(WEIGHTS):
            mean = rows_of(compared, compared["weights"] == weights)
            left.plot(page["lines"], page[f"m{i + 1}"], "o-", ms=4, color=COLOURS[i], label=f"weights {weights}")
            right.plot(mean["lines"], mean["rigorous"], "o-", ms=4, color=COLOURS[i])
            right.plot(mean["lines"], mean["formula"], "--", color=COLOURS[i])
        left.set(title="the paper's table", xlabel="lines", ylabel="error of the mean scale × 10⁵")
        right.set(title="our example: rigorous (solid) and formula (dashed)", xlabel="lines")
        log_axis(left, "y")
        figure.legend(loc="outside lower center", ncols=4)

    findings = [
        (
            "The paper does not give its coordinates, so only its last column can be checked: it is M₁/M₄, to "
            f"{100 * np.abs(table['ratio_formula'] / table['ratio_printed'] - 1).max():.2f} %."
        ),
        f"Formulas (11)–(14) take the lines as independent. With {last['lines'][0]} lines in our example, the "
        f"rigorous errors are {understated.min():.2f} to {understated.max():.2f} times theirs.",
        (
            "Misprints, as read here: (9) divides by S, not S²; (11) by N, not n; the left sides of (13), (14) and "
            "(15) are M₃, M₄ and M₁/M₄."
        ),
    ]
    words = f"Errors × 10⁵ for made-up stations with errors of 3 to 20 m; simulated is the scatter of {_RUNS} draws."
    sections = [
        Section(
            "The paper's table",
            ["Errors × 10⁵. The formula is (15), on the printed errors."],
            table_grid(table),
            brief=True,
        ),
        Section(
            "An example of our own",
            [words],
            table_grid(compared),
            Chart("errors", "Errors of the four means.", draw),
            brief=True,
        ),
    ]
    source = "After “On the errors of determining mean values of linear scales” (1983)."
    headline = "Four mean scales between two coordinate systems"
    return Document(
        "The mean scale", headline, findings, sections, description=source, tables={"table": table, "example": compared}
    )
