"""I. F. Monin, "On estimating the accuracy of a joint adjustment of measurements and initial data" (1985)."""

from typing import Any

import numpy as np

from setka.adjustment.run import design
from setka.engine.functions import Coordinate, HeightDifference
from setka.network.network import Network
from setka.planning.table import Table, from_records
from setka.report.charts import COLOURS
from setka.report.document import Chart, Document, Section, table_grid
from setka.studies.printed import printed
from setka.support.arrays import Floats

_LINES = (("A", "1"), ("1", "3"), ("3", "B"), ("1", "2"), ("2", "3"))
_TERMS = ("term_1", "term_2", "term_3", "sum")


def example() -> Network:
    """Five levelling lines and two benchmarks, all of unit variance."""
    network = Network()
    network.add_points(["A", "B"], z=0.0, sz=1.0)
    network.add_height_differences([a for a, _ in _LINES], [b for _, b in _LINES], sigma=1.0)
    return network


def formula_7(function: Floats) -> list[float]:
    """The three terms of the paper's formula (7), for a linear function of the five adjusted lines.

    They are the variance with exact control, the part added because the control is corrected too, and the effect of the
    control's errors.
    """
    # The design matrices of the lines, for the new points and for the benchmarks.
    new, given = (
        np.array([[(b == p) - (a == p) for p in points] for a, b in _LINES], float) for points in ("123", "AB")
    )
    hat = new @ np.linalg.solve(new.T @ new, new.T)
    r = given - hat @ given
    joint = r @ np.linalg.solve(given.T @ r + np.eye(2), r.T)
    c = (np.eye(len(_LINES)) - hat - joint) @ given
    return [float(function @ matrix @ function) for matrix in (hat, joint @ joint, c @ c.T)]


def comparison() -> Table:
    """The terms of the paper's two functions: as printed, by its formula, and by the engine."""
    result = design(example())
    page = printed("monin")
    rows = []
    cases = {
        "h2": (np.array([0.0, 1, 0, 0, 0]), HeightDifference("1", "3")),
        "h1 + h4": (np.array([1.0, 0, 0, 1, 0]), HeightDifference("A", "1") + HeightDifference("1", "2")),
    }
    for row, (name, (coefficients, function)) in enumerate(cases.items()):
        formula = formula_7(coefficients)
        rigorous = [*result.joint_terms(function), result.sigma(function) ** 2]
        rows += [
            {
                "function": name,
                "term": term.replace("_", " "),
                "printed": page[term][row],
                "formula": by_formula,
                "rigorous": exact,
            }
            for term, by_formula, exact in zip(_TERMS, [*formula, sum(formula)], rigorous, strict=True)
        ]
    return from_records(rows)


def study() -> Document:
    """The report on the paper's example."""
    table = comparison()
    terms = table["rigorous"].reshape(2, 4)
    height = design(example()).sigma(Coordinate("2", "z")) ** 2

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for term, label in enumerate(
            ("1: with exact control", "2: the control is corrected", "3: the control's errors")
        ):
            axes.barh(
                ["h2", "h1 + h4"],
                terms[:, term],
                0.5,
                left=terms[:, :term].sum(axis=1),
                color=COLOURS[term],
                label=label,
            )
        axes.set(xlabel="inverse weight")
        figure.legend(loc="outside lower center", ncols=3)

    findings = [
        (
            f"Formula (7) equals the joint adjustment: the inverse weights are {terms[0, 3]:.3f} = 4/7 and "
            f"{terms[1, 3]:.3f} = 9/7."
        ),
        f"The paper calls the second function H₂, but it is H₂ − H_A; the inverse weight of H₂ itself is {height:.3f}.",
        "The last row of the paper's matrix B is misprinted, and is read as (0, −1, 1).",
    ]
    words = (
        "The lines are h1: A→1, h2: 1→3, h3: 3→B, h4: 1→2 and h5: 2→3. They and the heights of A and B have unit "
        "variance."
    )
    chart = Chart("terms", "The three terms of formula (7).", draw, (8, 2.6))
    return Document(
        "Monin: joint adjustment of measurements and initial data",
        "The paper's example reproduces"
        if np.abs(table["rigorous"] - table["printed"]).max() < 0.01
        else "The example differs",
        findings,
        [Section("Formula (7)", [words], table_grid(table), chart, brief=True)],
        description=(
            "After I. F. Monin, “On estimating the accuracy of a joint adjustment of measurements and initial data”."
        ),
        tables={"example": table},
    )
