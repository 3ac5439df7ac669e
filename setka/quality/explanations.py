"""Why an adjustment failed, where trial can tell. The causes are tried from the widest to the narrowest."""

from dataclasses import replace

from setka.engine.solve.solution import Solution
from setka.quality.causes.remedies import Job
from setka.quality.causes.search import Examined, examined
from setka.quality.gross import find_culprit, is_bent
from setka.quality.mistakes import mistake_in_file, wrong_scale
from setka.quality.tilts import tilts_that_explain
from setka.support.errors import DatumError, UnsolvableError
from setka.support.wording import listing

_DECISIVE_GAIN = 2.0  # in σ₀


def explained(job: Job, outcome: Solution | UnsolvableError, may_add_points: bool) -> Examined:
    """`outcome` is that of a plain adjustment. A single blunder is left to the search, if there is to be one."""
    if isinstance(outcome, DatumError):  # a wrong name may have cost the control that is now missing
        return examined(job, outcome, may_add_points)
    solution = outcome if isinstance(outcome, Solution) else None
    if mistake := mistake_in_file(*job, solution):
        return Examined(job, outcome, warnings=[mistake], rules_out_a_search=True)
    found = examined(job, outcome, may_add_points)
    if found.explains_the_misfit or found.job is not job:
        return found
    if scale := wrong_scale(*job, solution):
        return Examined(job, outcome, warnings=[scale], rules_out_a_search=True)
    if not found.has_few_blunders and (tilts := tilts_that_explain(*job, solution)):
        return Examined(job, outcome, warnings=[tilts.advice], rules_out_a_search=tilts.gain >= _DECISIVE_GAIN)
    if not job.options.blunders and (solution is None or solution.scope.contradicted or is_bent(solution)):
        return replace(found, warnings=[*found.warnings, *_gross_blunder(job, solution)])
    return found


def _gross_blunder(job: Job, solution: Solution | None) -> list[str]:
    culprit = find_culprit(*job, {}, solution)
    if culprit is None:
        return []
    best = culprit.best
    choices = (listing(map(job.tables.describe, trial.rows)) for trial in (best, *culprit.rivals[:3]))
    words = [
        f"the data would fit (σ₀ = {best.sigma0:.2f}) without {', or without '.join(choices)}",
        best.slip,
        "--blunders snoop leaves it out",
    ]
    return ["; ".join(filter(None, words))]
