"""Why an adjustment failed, where trial can tell."""

from setka._errors import DatumError, UnsolvableError, listing
from setka.engine.solve.solution import Solution
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.quality.gross import find_culprit, is_bent
from setka.quality.mistakes import mistake_in_file
from setka.quality.tilts import tilts_that_explain


def explanations(tables: Tables, options: Options, outcome: Solution | UnsolvableError) -> list[str]:
    """One sentence, or none. A single blunder is left to the search, if there is to be one."""
    if isinstance(outcome, DatumError):
        return []
    solution = outcome if isinstance(outcome, Solution) else None
    if mistake := mistake_in_file(tables, options, solution) or tilts_that_explain(tables, options, solution):
        return [mistake]
    spoiled = not options.blunders and (solution is None or solution.scope.contradicted or is_bent(solution))
    culprit = find_culprit(tables, options, {}, solution) if spoiled else None
    if culprit is None:
        return []
    best = culprit.best
    rows, *rivals = (listing(map(tables.describe, trial.rows)) for trial in (best, *culprit.rivals[:3]))
    words = [f"the data would fit (σ₀ = {best.sigma0:.2f}) without {', or without '.join([rows, *rivals])}", best.slip]
    return ["; ".join(filter(None, [*words, "--blunders snoop leaves it out"]))]
