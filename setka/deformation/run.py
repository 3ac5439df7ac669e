"""The public functions `compare` and `detectable_movement`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from setka.adjustment.run import options_for
from setka.deformation.alignment import aligned
from setka.deformation.analysis import Request, analyse, require_levels, sigmas_by_axis
from setka.deformation.common import CommonMarks
from setka.deformation.comparison import Comparison
from setka.deformation.congruence import Congruence
from setka.deformation.given import GivenEpochs
from setka.deformation.mark_tests import MarkTests
from setka.deformation.marks import Identities
from setka.deformation.movements import movements
from setka.deformation.series import Series
from setka.deformation.single_epoch import Survey
from setka.deformation.variance import Variance
from setka.network.arguments import Ids, as_names
from setka.network.network import Network, tables_of
from setka.options.adjusting import OptionKeywords, Options
from setka.planning.parallel import Progress, Runner
from setka.planning.table import Table, derived_from
from setka.units import mm


def compare(
    networks: Sequence[Network] | Series,
    options: Options | None = None,
    *,
    reference: Ids | None = None,
    dates: Sequence[Any] | None = None,
    names: Sequence[str] | None = None,
    significance: float = 0.05,
    tolerance: float | None = None,
    free_scale: bool = False,
    strain: Mapping[str, Ids] | None = None,
    link: Mapping[str, str] | Ids = (),
    reset: Ids = (),
    epoch_sigma: float | Sequence[float] | None = None,
    coordinate_sigma: float | Sequence[float] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **changes: Unpack[OptionKeywords],
) -> Comparison:
    """Find which points stood still between epochs, and how the others moved.

    Args:
        networks: two or more in order of time, or a `Series`. Each is adjusted free, with its control released. One
            that cannot be adjusted is left out, and named in `unjudged_epochs`.
        options: the options of those adjustments. Other keywords are its fields, as for `adjust`.
        reference: the ids among which stable points are sought; by default all that are common.
        dates: the times of the epochs, for velocities. They may be dates, texts like '2024-03-15', or years like
            2024.2.
        names: the names of the epochs, for messages and reports.
        significance: the chance that any point at all is wrongly said to have moved.
        tolerance: a limit on the length of a displacement in any epoch, in metres. It has no part in the tests.
        free_scale: let the lengths of each epoch have a scale of their own.
        strain: blocks of points, by name, whose horizontal strain is wanted.
        link: for marks that were renamed, a mapping from the new name to the old.
        reset: marks that were set anew: 'P@3' from the third epoch on, 'P@2024-03-15' from that date, or 'P' in every
            epoch.
        epoch_sigma: the noise of each coordinate between epochs that the readings within an epoch do not show, in
            metres. Two values are the horizontal and the vertical sigma.
        coordinate_sigma: the sigma, or two such sigmas, of epochs that are lists of coordinates, in metres.
        workers, scheduler, progress: where the epochs are adjusted, as for `sweep_chain`.

    Returns:
        A `Comparison`. Its displacements are those of one joint adjustment, in which the stable points have one
        position.

    >>> import setka
    >>> epochs = [setka.read(f"data/dam/{day}.csv") for day in ("2024-04-10", "2025-10-15")]
    >>> found = setka.compare(epochs, reference=["R1", "R2", "R3", "R4", "R5"])
    >>> found.stable, found.points["C3"].moved
    (['R1', 'R2', 'R3', 'R5'], True)
    """
    given = GivenEpochs.of(networks, names, dates)
    request = Request(
        options=options,
        changes=changes,
        reference=[] if reference is None else as_names("reference", reference),
        significance=significance,
        tolerance=tolerance,
        free_scale=free_scale,
        strain=strain or {},
        link=link,
        reset=reset,
        epoch_sigma=sigmas_by_axis("the sigma between epochs", epoch_sigma),
        coordinate_sigma=sigmas_by_axis("the sigma of coordinates", coordinate_sigma),
        runner=Runner(workers, scheduler, progress),
    )
    return analyse(given, request)


def detectable_movement(
    network: Network,
    options: Options | None = None,
    *,
    reference: Ids | None = None,
    significance: float = 0.05,
    **changes: Unpack[OptionKeywords],
) -> Table:
    """The least movement of each point that `compare` would find, if a plan were measured twice.

    Args:
        network: the planned network. It needs no values, and its control is released.
        options: as for `design`; other keywords are its fields. `power` is the chance of finding the movement.
        reference: the points that will be stable; by default all but the one that moves.
        significance: as for `compare`.

    Returns:
        A table of `id`, `reference`, and `detectable_mm` in the worst direction. That is infinite for a reference
        point that the others cannot check, and NaN for a point that they do not fix.

    >>> import setka
    >>> table = setka.detectable_movement(setka.read("data/dam/2024-04-10.csv"), reference=["R1", "R2", "R3"])
    >>> bool(table["detectable_mm"].max() < 10)
    True
    """
    require_levels(significance, None)
    wanted = [] if reference is None else as_names("reference", reference)
    survey = Survey("the plan", tables_of(network), options_for(network, options, changes))
    once = aligned({0: survey}, Identities({}, {}), wanted, Runner(), planned=True)
    if once.failures:
        raise once.failures[0]
    common = CommonMarks(replace(once, epochs=once.epochs * 2, marks=once.marks * 2))
    candidates, _, _ = common.candidates(wanted, np.zeros(3))
    tests = MarkTests(Variance(1.0, None), significance / len(common.ids), survey.options.power, np.arange(2.0))
    moves = movements(Congruence(candidates, candidates.marks), tests, has_dates=False)
    is_reference = np.isin(np.arange(len(common.ids)), candidates.marks)
    columns = {"id": common.ids, "reference": is_reference, "detectable_mm": moves.detectable / mm}
    return derived_from(Table(columns), survey.tables.files)
