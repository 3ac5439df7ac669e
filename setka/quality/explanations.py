"""Why an adjustment failed, where trial can tell."""

from typing import NamedTuple

from setka._errors import DatumError, UnsolvableError, listing
from setka.engine.solve.solution import Solution
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.quality.gross import find_culprit, is_bent
from setka.quality.mistakes import mistake_in_file
from setka.quality.tilts import tilts_that_explain

_DECISIVE_GAIN = 2.0  # in σ₀


class Explanation(NamedTuple):
    text: str
    is_decisive: bool  # a search for blunders would only take sound observations, so it is not run


def explanation_of(tables: Tables, options: Options, outcome: Solution | UnsolvableError) -> Explanation | None:
    """A single blunder is left to the search, if there is to be one."""
    if isinstance(outcome, DatumError):
        return None
    solution = outcome if isinstance(outcome, Solution) else None
    if mistake := mistake_in_file(tables, options, solution):
        return Explanation(mistake, is_decisive=True)
    if tilts := tilts_that_explain(tables, options, solution):
        return Explanation(tilts.advice, is_decisive=tilts.gain >= _DECISIVE_GAIN)
    if not options.blunders and (solution is None or solution.scope.contradicted or is_bent(solution)):
        return _gross_blunder(tables, options, solution)
    return None


def _gross_blunder(tables: Tables, options: Options, solution: Solution | None) -> Explanation | None:
    culprit = find_culprit(tables, options, {}, solution)
    if culprit is None:
        return None
    best = culprit.best
    choices = ", or without ".join(listing(map(tables.describe, trial.rows)) for trial in (best, *culprit.rivals[:3]))
    words = [
        f"the data would fit (σ₀ = {best.sigma0:.2f}) without {choices}",
        best.slip,
        "--blunders snoop leaves it out",
    ]
    return Explanation("; ".join(filter(None, words)), is_decisive=False)
