"""The report of a transformation."""

from typing import Any

import numpy as np

from setka.planning.table import Table
from setka.report.charts import BLUE, RED
from setka.report.document import Chart, Document, Section, first_rows_note, grid, heading, table_grid
from setka.support.wording import counted
from setka.transform.similarity import Similarity
from setka.transform.transformation import Transformation
from setka.units import arcsec, deg, mm, ppm

_MOST_BARS = 40


def _parameters(route: Similarity) -> tuple[list[float], list[float]]:
    """Values in m, degrees and as a ratio; sigmas in mm, seconds and ppm."""
    values = [*route.translation, *route.angles / deg, route.scale]
    return values, [*route.translation_sigma / mm, *route.angles_sigma / arcsec, route.scale_sigma / ppm]


def transformation_document(found: Transformation) -> Document:
    fit = found.least_squares
    axes = "xyz"[: found.residuals.shape[1]]
    turns = ["rotation"] if len(axes) == 2 else [f"rotation about {axis}" for axis in axes]
    values, sigmas = _parameters(fit)
    direct, direct_sigmas = _parameters(found.direct)
    parameters = Table(
        {
            "parameter": [*(f"translation {axis}" for axis in axes), *turns, "scale"],
            "unit": ["m"] * len(axes) + ["deg"] * len(turns) + [""],
            "least_squares": values,
            "direct": direct,
            "sigma_unit": ["mm"] * len(axes) + ["arcsec"] * len(turns) + ["ppm"],
            "least_squares_sigma": sigmas,
            "direct_sigma": direct_sigmas,
        }
    )
    scales = Table(
        {
            "weights": [scale.weights for scale in found.scales],
            "scale": [scale.value for scale in found.scales],
            "formula_sigma_ppm": [scale.formula_sigma / ppm for scale in found.scales],
            "rigorous_sigma_ppm": [scale.sigma / ppm for scale in found.scales],
        }
    )
    residuals = Table(
        {"id": list(found.common)}
        | {f"v{axis}_mm": column / mm for axis, column in zip(axes, found.residuals.T, strict=True)}
        | {f"direct_v{axis}_mm": column / mm for axis, column in zip(axes, found.direct_residuals.T, strict=True)}
    )
    moved = found.transformed
    points = Table(
        {"id": moved.ids}
        | dict(zip(axes, moved.xyz.T, strict=True))
        | {f"s{axis}": column / mm for axis, column in zip(axes, moved.sigma.T, strict=True)}
    )
    sizes = [np.linalg.norm(own, axis=1) / mm for own in (found.residuals, found.direct_residuals)]

    def draw(figure: Any) -> None:
        chart = figure.subplots()
        worst = np.argsort(-sizes[0], kind="stable")[:_MOST_BARS]
        for shift, size, colour, label in zip(
            (-0.2, 0.2), sizes, (BLUE, RED), ("least squares", "direct"), strict=True
        ):
            chart.bar(np.arange(len(worst)) + shift, size[worst], 0.4, color=colour, label=label)
        chart.set_xticks(range(len(worst)), [found.common[row][:20] for row in worst], rotation=60 * (len(worst) > 12))
        chart.set(ylabel="length of the residual, mm")
        chart.legend()

    def digits(table: Table, long: tuple[str, ...]) -> Any:
        return grid(
            {heading(n): (c, ".9f" if n in long else ".3f") if c.dtype != object else c for n, c in table.items()}
        )

    sections = [
        Section(
            "Mean scales",
            ["The paper's formulas take the lines as independent; the rigorous sigmas do not."],
            digits(scales, ("scale",)),
            brief=True,
        ),
        Section(
            "Parameters",
            ["new = translation + scale · rotation · old"],
            digits(parameters, ("least_squares", "direct")),
            brief=True,
        ),
        Section(
            "Residuals",
            ["Transformed minus given.", *first_rows_note(residuals)],
            table_grid(residuals, style=".1f"),
            Chart("residuals", "The largest residuals.", draw, (9, 3.2)),
            brief=residuals.row_count <= 20,
        ),
    ]
    if points.row_count:
        words = ["In metres, with sigmas in mm.", *first_rows_note(points)]
        sections.append(
            Section("Other points, transformed", words, table_grid(points, style=".4f"), brief=points.row_count <= 20)
        )
    findings = [
        (
            f"Scale {fit.scale:.9f} ± {fit.scale_sigma / ppm:.3f} ppm; σ₀ = {found.sigma0:.3g}; degrees of freedom: "
            f"{found.dof:,}."
        ),
        f"The largest residual is {sizes[0].max():.1f} mm, at {found.common[sizes[0].argmax()]}.",
        f"{counted(points.row_count, 'other point')} transformed.",
    ]
    return Document(
        "Similarity transformation",
        f"{len(axes)}D, from {counted(len(found.common), 'common point')}",
        findings,
        sections,
        warnings=list(found.warnings),
        tables={"points": points, "parameters": parameters, "scales": scales, "residuals": residuals},
        facts={
            "dof": found.dof,
            "sigma0": found.sigma0,
            "rotation": fit.rotation,
            "direct_rotation": found.direct.rotation,
        },
    )
