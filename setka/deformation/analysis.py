"""The steps of a comparison, from the given epochs to a `Comparison`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from setka.deformation import advice
from setka.deformation.alignment import Aligned, aligned
from setka.deformation.causes import Cause
from setka.deformation.choice import Chooser, Scored
from setka.deformation.common import CommonMarks
from setka.deformation.comparison import Background, Comparison, ScaleChange, StableSet, UnjudgedEpoch
from setka.deformation.congruence import Congruence
from setka.deformation.dates import years
from setka.deformation.displacements import Displacements, displacement_table
from setka.deformation.explanations import Explainer, Explanation, refraction_changes, scale_changes
from setka.deformation.freeing import release_statement
from setka.deformation.given import GivenEpochs, has_only_positions
from setka.deformation.judgement import Judgement
from setka.deformation.mark_tests import MarkTests
from setka.deformation.marks import Identities, is_temporary, lookalikes
from setka.deformation.movements import Movements, movements
from setka.deformation.single_epoch import Survey
from setka.deformation.strain import Strain, strain_of
from setka.deformation.variance import Variance, equal_variances
from setka.network.arguments import Ids, as_names
from setka.network.kinds import ANGULAR, IS_SIGHTED
from setka.options.adjusting import Options
from setka.planning.layouts import require_positive
from setka.planning.parallel import Runner
from setka.planning.table import Table, derived_from
from setka.support.arrays import Floats, Mask, safe_sqrt
from setka.support.errors import InputError, SetkaError
from setka.support.phrases import phrase
from setka.units import mm

_LONGEST_REASON = 200  # characters


@dataclass(frozen=True, kw_only=True)
class Request:
    """The choices of `compare`, which explains them. The two sigmas are in metres, for x, y and z."""

    options: Options | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    reference: Sequence[str] = ()
    significance: float = 0.05
    tolerance: float | None = None
    free_scale: bool = False
    strain: Mapping[str, Ids] = field(default_factory=dict)
    link: Mapping[str, str] | Ids = ()
    reset: Ids = ()
    epoch_sigma: Floats | None = None
    coordinate_sigma: Floats | None = None
    runner: Runner = field(default_factory=Runner)


def analyse(given: GivenEpochs, request: Request) -> Comparison:
    """Adjust the epochs, and compare those that could be adjusted."""
    require_levels(request.significance, request.tolerance)
    surveys, failures = given.surveys(request.options, request.changes, request.coordinate_sigma)
    _require_two(len(surveys), failures)
    ids = [surveys[number].tables.points.index if number in surveys else () for number in range(len(given.names))]
    identities = Identities.of(request.link, request.reset, ids, given.dates)
    reference = [identities.links.get(name, name) for name in request.reference]
    epochs = aligned(surveys, identities, reference, request.runner)
    failures |= epochs.failures
    _require_two(len(epochs.epochs), failures)
    used = [surveys[number] for number in epochs.numbers]
    return _Analysis(given, replace(request, reference=reference), used, identities, epochs, failures).comparison()


def _require_two(usable: int, failures: Mapping[int, SetkaError]) -> None:
    """An epoch that fails is left out, unless that leaves nothing to compare."""
    if usable < 2:
        raise failures[min(failures)]


class _Analysis:
    """The comparison of the epochs that were adjusted. Here an epoch's number is its place among those."""

    def __init__(
        self,
        given: GivenEpochs,
        request: Request,
        surveys: list[Survey],
        identities: Identities,
        epochs: Aligned,
        failures: Mapping[int, SetkaError],
    ) -> None:
        self.given = given
        self.request = request
        self.surveys = surveys
        self.identities = identities
        self.failures = failures
        self.common = CommonMarks(epochs)
        self.numbers = epochs.numbers
        self.dates = given.dates and tuple(given.dates[number] for number in epochs.numbers)
        self.results = tuple(epoch.result for epoch in epochs.epochs)
        self.variance, self._about_variance = Variance.pooled(self.results)
        self.noise = np.zeros(3) if request.epoch_sigma is None else request.epoch_sigma**2 / self.variance.factor
        # Exported coordinates may hold nothing but the object's points, so a shift of them all must stay a movement.
        is_export = given.is_one_table or request.coordinate_sigma is not None
        self.frame_is_given = (
            is_export and not request.reference and all(has_only_positions(survey.tables) for survey in surveys)
        )
        candidates, self._has_all_candidates, self._about_candidates = self.common.candidates(
            request.reference, self.noise, self.frame_is_given
        )
        self.everything = Congruence(candidates, candidates.marks, Cause.SCALE if request.free_scale else Cause.NONE)
        times = years(self.dates) if self.dates else np.array(self.numbers, float)
        significance = request.significance / len(self.common.ids)
        self.tests = MarkTests(self.variance, significance, self.results[0].options.power, times)
        self.chooser = Chooser(self.tests, request.significance, self.common.ids, self.common.xyz[:, :2])

    def comparison(self) -> Comparison:
        """Choose the stable points, find the movements relative to them, and judge those."""
        request = self.request
        common = self.common
        everything = self.everything
        choice = self.chooser.choose(everything)
        stable = choice.stable
        is_stable = np.zeros(len(common.ids), bool)
        if stable is None:
            moves = Movements.empty(np.asarray(common.is_observed.any(axis=2)))
        else:
            moves = movements(stable, self.tests, has_dates=bool(self.dates))
            is_stable[stable.marks] = True

        explanation = Explainer(self.chooser, everything, choice, moves).explanation()
        # A change of scale drives outer points out of the stable set, so it is estimated from the set that allows for
        # it.
        for_scales = explanation.stable if explanation and Cause.SCALE in explanation.causes else stable
        scales = scale_changes(for_scales, self.chooser, len(everything.marks))
        rotations = self._rotations_to_the_grid()
        if rotations is not None:
            moves.turn(rotations)
        judgement = self._judgement(moves, is_stable)
        table = displacement_table(common.ids, judgement, self.tests, self.dates)

        is_control = np.isin(common.ids, [self.identities.links.get(name, name) for name in common.aligned.released])
        sources = list(dict.fromkeys(name for survey in self.surveys for name in survey.tables.files))
        stable_set = None
        if stable is not None and not self.frame_is_given:
            stable_set = self._described(Scored(stable.marks, stable.misfit, stable.dof, choice.score))
        return Comparison(
            epochs=self.results,
            names=tuple(survey.name for survey in self.surveys),
            dates=self.dates,
            sigma0=self.variance.factor**0.5,
            dof=self.variance.dof,
            equal_variances=equal_variances(self.results, request.significance),
            candidates=tuple(common.ids[everything.marks]),
            congruence=self.variance.test(everything.misfit, everything.dof, request.significance),
            stable=common.ids[is_stable].tolist(),
            stable_set=stable_set,
            runners_up=tuple(map(self._described, choice.runners_up)),
            doubts=(*choice.doubts, *self.chooser.doubt_about_control(everything, choice, is_control)),
            exhaustive=self._has_all_candidates and choice.exhaustive,
            points=Displacements(derived_from(table, sources)),
            unmatched=common.unmatched,
            unjudged_epochs=self._unjudged_epochs(judgement),
            scales=scales,
            free_scale=request.free_scale,
            strains=tuple(self._strain(name, ids) for name, ids in request.strain.items()),
            significance=request.significance,
            tolerance=request.tolerance,
            warnings=tuple(self._warnings(table, stable, explanation, scales)),
            _background=self._background(judgement, stable, explanation, rotations),
        )

    def _warnings(
        self, table: Table, stable: Congruence | None, explanation: Explanation | None, scales: tuple[ScaleChange, ...]
    ) -> list[str]:
        """All the warnings of the comparison, in the order in which the report gives them."""
        request = self.request
        warnings = [
            *self._about_variance,
            *self.given.warnings(),
            *self._about_candidates,
            *advice.about_causes(explanation, scales, request.free_scale),
            *advice.about_points(table, stable),
            *lookalikes(self.common.unmatched),
            *advice.about_frames(self.surveys),
            *advice.about_options(self.surveys, request.coordinate_sigma is not None),
        ]
        if self.tests.is_series and request.epoch_sigma is None and explanation is None:
            warnings += advice.about_noise(table, self.everything, self.variance.factor)
        return warnings

    def _background(
        self, judgement: Judgement, stable: Congruence | None, explanation: Explanation | None, rotations: Floats | None
    ) -> Background:
        """What the report and the plots need beyond the comparison's public results."""
        moves = judgement.movements
        return Background(
            xyz=self.common.xyz,
            history=moves.history,
            history_sigmas=safe_sqrt(np.diagonal(moves.history_covariance, axis1=2, axis2=3)),
            history_beyond=judgement.history_beyond(),
            epochs_beyond=judgement.epochs_beyond(),
            residuals=moves.residuals,
            carried=judgement.carried,
            covariance=moves.covariance,
            rotations=rotations,
            refraction=refraction_changes(stable, self.variance.factor),
            labels=tuple(map(self.given.label, self.numbers)),
            newest=self.given.label(len(self.given.names) - 1),
            lost=self._lost_targets(),
            explained_by=explanation.causes if explanation else Cause.NONE,
            frame_is_given=self.frame_is_given,
            statements=tuple(self._statements()),
        )

    def _strain(self, name: str, ids: Ids) -> Strain:
        names = as_names("strain", ids)
        return strain_of(
            name, names, self.common, self.everything.free, self.noise, self.variance, self.request.significance
        )

    def _described(self, scored: Scored) -> StableSet:
        test = self.variance.test(scored.misfit, scored.dof, self.request.significance)
        return StableSet(tuple(self.common.ids[scored.marks]), test, scored.score)

    def _rotations_to_the_grid(self) -> Floats | None:
        """Matrices (marks, 2, 2) from north and east to the axes of a grid that counts south and west.

        On the ellipsoid the steps run north and east. On such a grid that would reverse the signs of dx and dy.
        """
        geometry = self.common.aligned.epochs[0].adjusted.geometry
        xyz = self.common.xyz
        if not geometry.steps_are_local or not geometry.has_plane_coordinates or np.isnan(xyz[:, 0]).all():
            return None
        steps = np.stack([stepped - xyz[:, :2] for stepped in geometry.after_unit_steps(xyz)], axis=2)
        if np.nanmedian(steps[:, 0, 0]) > 0:
            return None
        return np.where(np.isnan(steps), np.eye(2), steps / np.linalg.norm(steps, axis=1, keepdims=True))

    def _judgement(self, moves: Movements, is_stable: Mask) -> Judgement:
        index = {name: mark for mark, name in enumerate(self.common.ids.tolist())}
        predecessors = []
        superseded = np.zeros(len(index), bool)
        for names in self.identities.successions():
            marks = [index[name] for name in names if name in index]
            if len(marks) > 1:
                predecessors.append(marks)
                superseded[marks[:-1]] = True
        newest = len(self.given.names) - 1
        left_out = "the epoch could not be used" if newest in self.failures else ""
        return Judgement(
            movements=moves,
            is_observed=self.common.is_observed,
            is_stable=is_stable,
            has_references=bool(self.request.reference),
            predecessors=predecessors,
            superseded=superseded,
            tolerance=self.request.tolerance,
            newest_is_left_out=left_out,
        )

    def _unjudged_epochs(self, judgement: Judgement) -> tuple[UnjudgedEpoch, ...]:
        reasons = {self.numbers[place]: reason for place, reason in judgement.unjudged_epochs().items()}
        for number, error in self.failures.items():
            first_line = str(error).partition("\n")[0].removeprefix(f"{self.given.names[number]}: ")
            reasons[number] = first_line[:_LONGEST_REASON].rstrip(".")
        dates = self.given.dates
        return tuple(
            UnjudgedEpoch(
                self.given.names[number], dates[number] if dates else None, reasons[number], number in self.failures
            )
            for number in sorted(reasons)
        )

    def _lost_targets(self) -> tuple[str, ...]:
        """The marks that one earlier epoch has, and no later one. Stations and turning points are not expected back."""
        aligned = self.common.aligned
        is_station = np.zeros(len(aligned.ids), bool)
        for epoch, marks in zip(aligned.epochs, aligned.marks, strict=True):
            observations = epoch.adjusted.observations
            is_sight = (ANGULAR | IS_SIGHTED)[observations.kind] & (observations.end >= 0)
            is_station[marks[observations.start[is_sight]]] = True
        stations = set(aligned.ids[is_station])
        return tuple(
            name
            for name, epoch in self.common.unmatched.items()
            if epoch < len(self.numbers)
            and not (name in stations or is_temporary(name) or self.identities.is_reset(name))
        )

    def _statements(self) -> list[str]:
        """Sentences for the report about the user's choices that changed the numbers."""
        statements = [] if self.frame_is_given else list(release_statement(self.common.aligned.released))
        if (sigma := self.request.epoch_sigma) is not None:
            statements.append(
                phrase(
                    "Each position has a further error in each epoch, of {sigma:g} mm in x and y and {sigma_2:g} mm "
                    "in z.",
                    sigma=sigma[0] / mm,
                    sigma_2=sigma[2] / mm,
                )
            )
        if any(Cause.REFRACTION in epoch.free for epoch in self.common.aligned.epochs):
            statements.append(phrase("Each epoch's refraction is estimated from the stable points."))
        return statements


def sigmas_by_axis(name: str, sigma: float | Sequence[float] | None) -> Floats | None:
    """One sigma, or a horizontal and a vertical one, as the sigmas of x, y and z."""
    if sigma is None:
        return None
    sigmas = np.atleast_1d(np.asarray(sigma, float))
    if sigmas.shape not in ((1,), (2,)) or not ((sigmas > 0) & (sigmas < 1e3)).all():
        raise InputError(f"{name} must be one positive number, or two: the horizontal and the vertical sigma")
    return np.asarray(sigmas[[0, 0, -1]])


def require_levels(significance: float, tolerance: float | None) -> None:
    if not 1e-6 <= significance < 1:
        raise InputError(f"the significance must lie between 0.000001 and 1, not {significance}")
    if tolerance is not None:
        require_positive(False, **{"the tolerance": tolerance})
