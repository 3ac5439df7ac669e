"""Explain a failed adjustment by trying likely causes, from the widest to the narrowest."""

from dataclasses import replace

from setka.engine.solve.solution import Solution
from setka.quality.causes.remedies import Job
from setka.quality.causes.search import Examined, examined
from setka.quality.gross import defeats_linear_tests, find_culprit
from setka.quality.mistakes import mistake_in_file, wrong_scale
from setka.quality.tilts import tilts_that_explain
from setka.support.errors import DatumError, UnsolvableError
from setka.support.wording import listing

_DECISIVE_GAIN = 2.0  # in σ₀


def explained(job: Job, outcome: Solution | UnsolvableError, may_add_points: bool) -> Examined:
    """Look for the cause of a misfit. `outcome` is that of a plain adjustment.

    If the user has asked for a search for blunders, a single blunder is left to that.
    """
    if isinstance(outcome, DatumError):  # A wrong name may have cost the control that is now missing.
        return examined(job, outcome, may_add_points)
    solution = outcome if isinstance(outcome, Solution) else None
    if mistake := mistake_in_file(*job, solution):
        return Examined(job, outcome, warnings=[mistake], rules_out_a_search=True)
    examination = examined(job, outcome, may_add_points)
    if examination.explains_the_misfit or examination.job is not job:
        return examination
    if scale := wrong_scale(*job, solution):
        return Examined(job, outcome, warnings=[scale], rules_out_a_search=True)
    if not examination.has_few_blunders and (tilts := tilts_that_explain(*job, solution)):
        return Examined(job, outcome, warnings=[tilts.advice], rules_out_a_search=tilts.gain >= _DECISIVE_GAIN)
    if not job.options.blunders and (solution is None or solution.scope.contradicted or defeats_linear_tests(solution)):
        return replace(examination, warnings=[*examination.warnings, *_gross_blunder(job, solution)])
    return examination


def _gross_blunder(job: Job, solution: Solution | None) -> list[str]:
    """A warning that names the one gross blunder without which the data would fit, if there is one."""
    culprit = find_culprit(*job, {}, solution)
    if culprit is None:
        return []
    best = culprit.best
    choices = (listing(map(job.tables.describe, trial.rows)) for trial in (best, *culprit.rivals[:3]))
    parts = [
        f"the data would fit (σ₀ = {best.sigma0:.2f}) without {', or without '.join(choices)}",
        best.slip,
        "--blunders snoop leaves it out",
    ]
    return ["; ".join(filter(None, parts))]
