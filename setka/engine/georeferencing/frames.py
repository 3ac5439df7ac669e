"""Bring every labelled position and baseline into the working frame and epoch, before anything else is done.

A position first moves to the working epoch by its velocity or with its plate, if it has either, and is then transformed
at the time that it has. A baseline takes the rotation and the scale of the transformation at its own epoch, but no
shift. Data without a label are in the working frame and at the working epoch already.
"""

from collections import Counter
from dataclasses import replace
from datetime import datetime

import numpy as np

from setka.engine.georeferencing.geocentric_data import GeocentricData, as_geocentric, distinct_labels
from setka.engine.georeferencing.velocities import with_solutions_at, with_velocity_errors
from setka.engine.georeferencing.working_frame import WorkingFrame
from setka.geometry.earth import Earth, angles_of
from setka.geometry.reference_frames import Operation, frame_key, frame_named, plate_velocities
from setka.geometry.working_projection import earth_of
from setka.network.frames import Label
from setka.network.points import GEOCENTRIC, GEODETIC, LABEL, VELOCITY, VELOCITY_SIGMA
from setka.network.tables import Tables
from setka.network.triples import with_errors_mapped
from setka.options.adjusting import ADJUSTING_OPTIONS, Options
from setka.options.declaration import FRAMES
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import InputError
from setka.support.phrases import joined, phrase
from setka.support.times import as_date, decimal_year
from setka.support.wording import counted, listing

_SAME_EPOCH = 0.01  # years; no plate moves by more than a millimetre or two in that time
_CAMPAIGN = 1.0  # years; baselines alone hardly change in that time
_COARSE = 0.1  # m; an operation that is stated to be no better than this gets a warning
_NOTABLE_TURN = 1e-6  # A smaller rotation or scale changes no sigma by as much as its last digit.


def in_working_frame(tables: Tables, options: Options) -> Tables:
    """The network on the ellipsoid, with its geocentric and geodetic data in one frame and at one epoch."""
    has_velocities = not np.isnan(tables.points.on_earth(VELOCITY)).all()
    if tables.working_projection is not None or not (tables.labels or has_velocities or _flags_given(options)):
        return tables
    near = GeocentricData.of(tables).place(tables, options)
    if near is None:  # Nothing says where the network lies, which is refused later.
        return tables
    working = WorkingFrame.of(options, near)
    if working.year is not None:
        tables = with_solutions_at(tables, working.year)
    return _Conversion(tables, options, working).converted()


def unused_frame_options(options: Options) -> list[str]:
    """Warnings for a network that is not on the ellipsoid."""
    flags = _flags_given(options)
    return [f"{listing(flags)} changes no number: the network has no geocentric or geodetic data"] if flags else []


def _flags_given(options: Options) -> list[str]:
    """The flags of those options of frames and epochs that are set."""
    of_frames = [declared for declared in ADJUSTING_OPTIONS.values() if declared.section is FRAMES]
    return [declared.flag for declared in of_frames if getattr(options, declared.name)]


class _Conversion:
    """Converts the data label by label, and collects what the report must say about it."""

    def __init__(self, tables: Tables, options: Options, working: WorkingFrame) -> None:
        self._tables = tables
        self._options = options
        self._working = working
        self._data = data = GeocentricData.of(tables)
        observations = tables.observations
        self._point_of = np.concatenate([data.points, observations.start[data.rows]])
        self._geocentric, self._geodetic = data.positions(tables)
        self._vectors = observations.value[data.baselines]
        self._jacobians: list[tuple[Indices, Floats]] = []  # rows (n, 3), and the matrix that their errors take
        self._velocity_errors = np.zeros(len(tables.points))
        self._statements: list[str] = []
        self._warnings: list[str] = []
        self._source_of: dict[Label, str] = {}  # the file and line of each label's first record
        self._is_plate_used = False
        self._is_any_transformed = False
        self._leeway = _CAMPAIGN  # how far the epochs may differ without a warning

    def converted(self) -> Tables:
        """The tables with their labelled positions and baselines in the working frame."""
        tables = self._tables
        data = self._data
        observations = tables.observations
        rows = np.concatenate([data.rows, data.baselines[:, 0]])
        of_points = np.nan_to_num(tables.points.on_earth()[data.points, LABEL], nan=-1).astype(int)
        numbers = np.concatenate([of_points, observations.label[rows]])
        files = np.concatenate([tables.points.file[data.points], observations.file[rows]])
        labels, label_of = distinct_labels(tables, numbers, files, self._options)

        lines = np.concatenate([tables.points.line[data.points], observations.line[rows]])
        first_records = np.unique(label_of, return_index=True)[1]
        for label, first in zip(labels, first_records, strict=True):
            self._source_of[label] = tables.source(files[first], lines[first]) or "the network"

        count = len(self._point_of)
        for number, label in enumerate(labels):
            has_label = label_of == number
            self._convert(label, np.flatnonzero(has_label[:count]), np.flatnonzero(has_label[count:]))
        self._warn_of_what_is_left(Counter(dict(zip(labels, np.bincount(label_of).tolist(), strict=True))))
        return self._written_back()

    def _convert(self, label: Label, positions: Indices, baselines: Indices) -> None:
        """Move and transform the positions and the baselines that have one label."""
        working = self._working
        source = frame_named(label.frame) if label.frame and working.name else None
        operation = None if working.is_same(label.frame) else working.operation_from(label.frame)
        if operation is None and not working.is_same(label.frame):
            cause = f"PROJ does not know the frame '{label.frame}'" if source is None else "the grid names no datum"
            self._warnings.append(
                f"{cause}, so the data in {label.frame} are not transformed; see --pipeline and --frame"
            )
        is_global = (
            source.is_global if source else working.is_global or bool(label.frame and not working.is_same(label.frame))
        )
        year = self._year_of(label, is_needed=operation is not None or working.year is not None)
        if label.epoch and len(positions):
            self._leeway = _SAME_EPOCH / 10

        target_earth = earth_of(self._options.crs)
        given = as_geocentric(
            self._geocentric[positions],
            self._geodetic[positions],
            source.earth if source and operation else target_earth,
        )
        moved, years = self._moved(given, positions, year, is_global, label)
        vectors = self._turned_with_the_plate(self._vectors[baselines], year) if is_global else self._vectors[baselines]
        if operation:
            time = self._time_for(operation, label, year, is_global)
            transformed = (
                operation.apply(moved, np.where(np.isnan(years) | (not is_global), time, years))
                if len(moved)
                else moved
            )
            vector_time = working.year if working.year and self._options.plate and is_global else time
            new_vectors = _transformed_vectors(operation, vectors, vector_time)
            if not (np.isfinite(transformed) | np.isnan(moved)).all():
                raise InputError(f"{operation.name} does not reach all the positions in {label.frame}")
            # A point that is control has its position twice: as a start value, and as an observation.
            _, once = np.unique(self._point_of[positions], return_index=True)
            self._describe(operation, label, (transformed - moved)[once], new_vectors - vectors)
            self._note_jacobian(operation, time, positions, baselines)
            moved = transformed
            vectors = new_vectors
        self._vectors[baselines] = vectors
        self._store(positions, given, moved, target_earth, is_transformed=operation is not None)

    def _year_of(self, label: Label, is_needed: bool) -> float | None:
        """The epoch of a label. Data without one are at the working epoch."""
        if not label.epoch or not is_needed:
            return self._working.year
        try:
            return decimal_year(label.epoch)
        except InputError as error:
            raise InputError(f"{self._source_of[label]}: its epoch {error}") from None

    def _moved(
        self, given: Floats, positions: Indices, year: float | None, is_global: bool, label: Label
    ) -> tuple[Floats, Floats]:
        """The positions at the working epoch, as far as they can be moved, and the epoch that each then has."""
        working = self._working
        years = np.full(len(given), np.nan if year is None else year)
        if working.year is None or year is None or abs(working.year - year) < _SAME_EPOCH or not len(given):
            return given, years
        span = working.year - year
        points = self._point_of[positions]
        motion = self._tables.points.on_earth()[points]
        velocities = motion[:, VELOCITY].copy()
        has_velocity = ~np.isnan(velocities[:, 0])
        self._velocity_errors[points[has_velocity]] = abs(span) * np.nan_to_num(motion[has_velocity, VELOCITY_SIGMA])
        self._state_motion(phrase("by their velocities"), points[has_velocity], span * velocities[has_velocity], year)
        if self._options.plate and is_global and not has_velocity.all():
            name, of_plate = plate_velocities(self._options.plate, given[~has_velocity])
            velocities[~has_velocity] = of_plate
            self._state_motion(phrase("with the plate {name}", name=name), points[~has_velocity], span * of_plate, year)
            self._is_plate_used = True
        is_moved = ~np.isnan(velocities[:, 0])
        if not is_moved.all():
            names = self._tables.names(np.unique(points[~is_moved]), 5)
            if is_global and working.is_global:
                advice = "and a plate moves by up to 0.1 m a year; give their velocities, or --plate"
            else:
                advice = "which is right only where the ground moves with its plate; elsewhere give their velocities"
            self._warnings.append(
                f"the positions of {names} stay at the epoch {label.epoch}, {abs(span):.1f} years from the working "
                f"one, {advice}"
            )
        years[is_moved] = working.year
        return given + span * np.nan_to_num(velocities), years

    def _state_motion(self, how: str, points: Indices, steps: Floats, year: float) -> None:
        if len(points):
            self._statements.append(
                phrase(
                    "{positions} moved from the epoch {year:.3f} to {year_2:.3f} {how}, by up to {nanmax:.3f} m",
                    positions=counted(len(np.unique(points)), "position"),
                    year=year,
                    year_2=self._working.year,
                    how=how,
                    nanmax=np.nanmax(np.linalg.norm(steps, axis=1)),
                )
            )

    def _turned_with_the_plate(self, vectors: Floats, year: float | None) -> Floats:
        """Baselines at the working epoch. A plate turns them by up to 0.1 mm in 10 km a year."""
        working = self._working
        if not self._options.plate or working.year is None or year is None or not len(vectors):
            return vectors
        self._is_plate_used = True
        _, velocities = plate_velocities(
            self._options.plate, np.vstack([working.near, working.near + np.nan_to_num(vectors)])
        )
        return np.asarray(vectors + (working.year - year) * (velocities[1:] - velocities[0]))

    def _time_for(self, operation: Operation, label: Label, year: float | None, is_global: bool) -> float:
        """The time at which to transform. Coordinates that are fixed to a plate hold at the working epoch too."""
        time = year if is_global or self._working.year is None else self._working.year
        if time is not None:
            return time
        if operation.depends_on_time:
            # PROJ would silently take the operation's reference epoch.
            raise InputError(
                f"the transformation from {label.frame} to {self._working.name} changes with time, and the data name "
                "no epoch; give --epoch, or a column 'epoch'"
            )
        return 2000.0

    def _describe(self, operation: Operation, label: Label, shifts: Floats, changes: Floats) -> None:
        """State the operation, its accuracy and its effect, and warn if it is coarse."""
        self._is_any_transformed = True
        effects = [
            phrase(
                "{things} by up to {size:.4f} m",
                things=counted(len(steps), noun),
                size=np.nan_to_num(np.linalg.norm(steps, axis=1)).max(),
            )
            for noun, steps in (("position", shifts), ("baseline", changes))
            if len(steps)
        ]
        route = phrase(
            "from {source} to {target}", source=joined(phrase(" at "), filter(None, label)), target=self._working.name
        )
        accuracy = (
            phrase("no stated accuracy")
            if operation.accuracy is None
            else phrase("a stated accuracy of {accuracy:g} m", accuracy=operation.accuracy)
        )
        heights = phrase("; ellipsoidal heights are kept") if operation.earths else ""
        self._statements.append(
            phrase(
                "transformed {route}: {names}, with {accuracy} ({name}){heights}",
                route=route,
                names=joined(phrase(" and "), effects),
                accuracy=accuracy,
                name=operation.name,
                heights=heights,
            )
        )
        # Taking a realisation for its ensemble, as ETRF2000 for ETRS89, loses nothing.
        is_coarse = (operation.accuracy or 0.0) >= (5 * _COARSE if operation.changes_nothing else _COARSE)
        if is_coarse and (len(shifts) or operation.earths):
            self._warnings.append(
                f"the transformation {route} is good only to {operation.accuracy:g} m ({operation.name}); name the "
                "frames' realisations, or give a better one with --pipeline"
            )

    def _note_jacobian(self, operation: Operation, time: float, positions: Indices, baselines: Indices) -> None:
        """Remember to rotate and scale the covariances of the geocentric observations, where that can be seen."""
        jacobian = _transformed_vectors(operation, 1000 * np.eye(3), time).T / 1000
        if np.abs(jacobian - np.eye(3)).max() > _NOTABLE_TURN:
            data = self._data
            triples = positions - len(data.points)
            triples = triples[(triples >= 0) & (triples < len(data.triples))]
            self._jacobians.append((np.vstack([data.triples[triples], data.baselines[baselines]]), jacobian))

    def _store(self, positions: Indices, given: Floats, new: Floats, earth: Earth, is_transformed: bool) -> None:
        """Put the positions that changed back into the form in which each was given."""
        has_changed: Mask = np.asarray((new != given).any(axis=1) | is_transformed) & np.isfinite(new[:, 0])
        positions = positions[has_changed]
        new = new[has_changed]
        normals, heights = earth.geodetic(new)
        for form, values in (
            (self._geocentric, new),
            (self._geodetic, np.column_stack([*angles_of(normals), heights])),
        ):
            form[positions] = np.where(np.isnan(form[positions]), np.nan, values)

    def _warn_of_what_is_left(self, counts: Counter[Label]) -> None:
        """Warn of mixtures that no option has settled, and of options and velocities that changed nothing."""
        working = self._working
        options = self._options
        named = listing((" at ".join(filter(None, label)) for label, _ in counts.most_common() if any(label)), 8)
        mixed = {}
        if not working.name and len({frame_key(label.frame) for label in counts if label.frame}) > 1:
            mixed["frames"] = "--frame"
        if working.year is None and working.is_global and _are_mixed({label.epoch for label in counts}, self._leeway):
            mixed["epochs"] = "--epoch"
        if mixed:
            outcome = "the epochs are not changed" if self._is_any_transformed else "nothing is transformed"
            self._warnings.append(
                f"{' and '.join(mixed)} are mixed, and {outcome}: {named}; give {' and '.join(mixed.values())}"
            )

        if (options.frame or options.pipeline) and not any(label.frame for label in counts):
            flag = "--frame" if options.frame else "--pipeline"
            self._warnings.append(f"{flag} changes no number: no file names its frame; see --file-frame")
        if options.plate and not self._is_plate_used:
            plate_velocities(options.plate, working.near[None])  # so that a wrong name is refused
            self._warnings.append(
                "--plate changes no number: it needs --epoch, and data at another epoch in a global frame"
            )
        earth = self._tables.points.on_earth()
        with_velocity = np.flatnonzero(~np.isnan(earth[:, VELOCITY.start]))
        if working.year is None and len(with_velocity):
            self._warnings.append(
                f"the velocities of {self._tables.names(with_velocity, 5)} are not used; give --epoch"
            )
        elif len(with_velocity) and not any(label.epoch for label in counts):
            self._warnings.append("the velocities are not used, as no position names its epoch; give a column 'epoch'")

    def _written_back(self) -> Tables:
        """The tables with the transformed values in place of the given ones."""
        tables = self._tables
        data = self._data
        point_count = len(data.points)
        triples_end = point_count + len(data.triples)
        earth = tables.points.earth.copy()
        if earth.size:
            earth[data.points, GEOCENTRIC] = self._geocentric[:point_count]
            earth[data.points, GEODETIC] = self._geodetic[:point_count]
        value = tables.observations.value.copy()
        value[data.triples] = self._geocentric[point_count:triples_end]
        value[data.pairs] = self._geodetic[triples_end:, :2]
        value[data.heights[data.heights >= 0]] = self._geodetic[triples_end:, 2][data.heights >= 0]
        value[data.baselines] = self._vectors

        settings = tables.settings
        if self._options.epoch is not None:
            when: datetime = as_date(self._options.epoch)
            settings = replace(settings, epoch=f"{when:%d.%m.%Y}")
        tables = replace(
            tables.with_columns(value=value),
            points=replace(tables.points, earth=earth),
            settings=settings,
            statements=(*tables.statements, *self._statements),
        )
        for runs, jacobian in self._jacobians:
            tables = with_errors_mapped(tables, runs, np.broadcast_to(jacobian, (len(runs), 3, 3)))
        return with_velocity_errors(tables, self._velocity_errors).with_notes(list(dict.fromkeys(self._warnings)))


def _transformed_vectors(operation: Operation, vectors: Floats, time: float) -> Floats:
    """Transform the two ends of each vector, placed about the middle of the network."""
    if not len(vectors):
        return vectors
    half = np.nan_to_num(vectors) / 2
    new = operation.apply(operation.near + half, time) - operation.apply(operation.near - half, time)
    return np.where(np.isnan(vectors), np.nan, new)


def _are_mixed(epochs: set[str], leeway: float) -> bool:
    """Whether the epochs that the files name lie further apart than `leeway` years."""
    named = epochs - {""}
    try:
        years = [decimal_year(epoch) for epoch in named]
    except InputError:
        return len(named) > 1
    return bool(years) and max(years) - min(years) > leeway
