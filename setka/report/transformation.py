"""The report of a transformation."""

from functools import partial
from typing import Any

import numpy as np

from setka.planning.table import Table
from setka.report.charts import BLUE, RED, label_rotation
from setka.report.document import Chart, Document, Grid, Section, first_rows_note, grid, heading, table_grid
from setka.support.arrays import Floats
from setka.support.wording import counted
from setka.transform.similarity import Similarity
from setka.transform.transformation import Transformation
from setka.units import arcsec, deg, mm, ppm

_MOST_BARS = 40


def _parameters(similarity: Similarity) -> tuple[list[float], list[float]]:
    """The translations in metres, the rotations in degrees and the scale; and their sigmas in mm, seconds and ppm."""
    values = [*similarity.translation, *similarity.angles / deg, similarity.scale]
    return values, [*similarity.translation_sigma / mm, *similarity.angles_sigma / arcsec, similarity.scale_sigma / ppm]


def transformation_document(transformation: Transformation) -> Document:
    """The report of a similarity transformation: its mean scales, parameters, residuals and transformed points."""
    fit = transformation.least_squares
    axes = "xyz"[: transformation.residuals.shape[1]]
    parameters = _parameter_table(transformation, axes)
    scales = _scale_table(transformation)
    residuals = Table(
        {"id": list(transformation.common)}
        | _in_millimetres("v{}_mm", axes, transformation.residuals)
        | _in_millimetres("direct_v{}_mm", axes, transformation.direct_residuals)
    )
    transformed = transformation.transformed
    points = Table(
        {"id": transformed.ids}
        | dict(zip(axes, transformed.xyz.T, strict=True))
        | _in_millimetres("s{}", axes, transformed.sigma)
    )

    sections = [
        Section(
            "Mean scales",
            ["The paper's formulas take the lines as independent; the rigorous sigmas do not."],
            _grid_with_long_columns(scales, ("scale",)),
            brief=True,
        ),
        Section(
            "Parameters",
            ["new = translation + scale · rotation · old"],
            _grid_with_long_columns(parameters, ("least_squares", "direct")),
            brief=True,
        ),
        Section(
            "Residuals",
            ["Transformed minus given.", *first_rows_note(residuals)],
            table_grid(residuals, style=".1f"),
            Chart("residuals", "The largest residuals.", partial(_draw_residuals, transformation), (9, 3.2)),
            brief=residuals.row_count <= 20,
        ),
    ]
    if points.row_count:
        words = ["In metres, with sigmas in mm.", *first_rows_note(points)]
        sections.append(
            Section("Other points, transformed", words, table_grid(points, style=".4f"), brief=points.row_count <= 20)
        )
    lengths = np.linalg.norm(transformation.residuals, axis=1) / mm
    findings = [
        (
            f"Scale {fit.scale:.9f} ± {fit.scale_sigma / ppm:.3f} ppm; σ₀ = {transformation.sigma0:.3g}; "
            f"degrees of freedom: {transformation.dof:,}."
        ),
        f"The largest residual is {lengths.max():.1f} mm, at {transformation.common[lengths.argmax()]}.",
        f"{counted(points.row_count, 'other point')} transformed.",
    ]
    return Document(
        "Similarity transformation",
        f"{len(axes)}D, from {counted(len(transformation.common), 'common point')}",
        findings,
        sections,
        warnings=list(transformation.warnings),
        tables={"points": points, "parameters": parameters, "scales": scales, "residuals": residuals},
        figures={
            "dof": transformation.dof,
            "sigma0": transformation.sigma0,
            "rotation": fit.rotation,
            "direct_rotation": transformation.direct.rotation,
        },
    )


def _in_millimetres(pattern: str, axes: str, values: Floats) -> dict[str, Floats]:
    return {pattern.format(axis): column / mm for axis, column in zip(axes, values.T, strict=True)}


def _parameter_table(transformation: Transformation, axes: str) -> Table:
    """The parameters by least squares beside those of the direct solution."""
    rotations = ["rotation"] if len(axes) == 2 else [f"rotation about {axis}" for axis in axes]
    values, sigmas = _parameters(transformation.least_squares)
    direct_values, direct_sigmas = _parameters(transformation.direct)
    return Table(
        {
            "parameter": [*(f"translation {axis}" for axis in axes), *rotations, "scale"],
            "unit": ["m"] * len(axes) + ["deg"] * len(rotations) + [""],
            "least_squares": values,
            "direct": direct_values,
            "sigma_unit": ["mm"] * len(axes) + ["arcsec"] * len(rotations) + ["ppm"],
            "least_squares_sigma": sigmas,
            "direct_sigma": direct_sigmas,
        }
    )


def _scale_table(transformation: Transformation) -> Table:
    scales = transformation.scales
    return Table(
        {
            "weights": [scale.weights for scale in scales],
            "scale": [scale.value for scale in scales],
            "formula_sigma_ppm": [scale.formula_sigma / ppm for scale in scales],
            "rigorous_sigma_ppm": [scale.sigma / ppm for scale in scales],
        }
    )


def _grid_with_long_columns(table: Table, long: tuple[str, ...]) -> Grid:
    """A table with nine decimals in the `long` columns, and three in the others."""
    columns: dict[str, Any] = {}
    for name, column in table.items():
        style = ".9f" if name in long else ".3f"
        columns[heading(name)] = column if column.dtype == object else (column, style)
    return grid(columns)


def _draw_residuals(transformation: Transformation, figure: Any) -> None:
    axes = figure.subplots()
    by_least_squares = np.linalg.norm(transformation.residuals, axis=1) / mm
    direct = np.linalg.norm(transformation.direct_residuals, axis=1) / mm
    worst = np.argsort(-by_least_squares, kind="stable")[:_MOST_BARS]
    places = np.arange(len(worst))
    axes.bar(places - 0.2, by_least_squares[worst], 0.4, color=BLUE, label="least squares")
    axes.bar(places + 0.2, direct[worst], 0.4, color=RED, label="direct")
    axes.set_xticks(places, [transformation.common[row][:20] for row in worst], rotation=label_rotation(len(worst)))
    axes.set(ylabel="length of the residual, mm")
    axes.legend()
