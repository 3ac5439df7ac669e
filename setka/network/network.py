"""`Network`: points and observations, added in bulk."""

from collections import Counter
from copy import copy
from dataclasses import replace
from functools import reduce
from typing import Any, TypedDict, Unpack

import numpy as np

from setka.network import editing, joining
from setka.network.arguments import (
    Ids,
    Numbers,
    as_axes,
    as_components,
    as_covariance,
    as_names,
    as_numbers,
    common_length,
)
from setka.network.builder import Builder
from setka.network.correlation import split_covariance
from setka.network.kinds import (
    CONTROL_ROLES,
    FIX_WORDS,
    IS_BASELINE,
    IS_GEODETIC,
    KIND_NAMES,
    OF_ONE_POINT,
    ROLE_NAMES,
    Kind,
    Role,
)
from setka.network.observations import Observations
from setka.network.points import GEOCENTRIC, GEODETIC, GEOID, MOTION, Points, earth_columns
from setka.network.tables import Correlations, Tables
from setka.network.validation import validate
from setka.network.views import NetworkObservations, NetworkPoints
from setka.support.arrays import Array, Floats, Indices
from setka.support.errors import InputError, require_one_of
from setka.support.pickles import restore_state, with_version
from setka.support.wording import counted, listing


class Details(TypedDict, total=False):
    """The keywords that every `add_…` of an observation takes."""

    sigma: Numbers | None
    covariance: Numbers | None
    role: str
    group: Ids | None
    cost: Numbers
    required: Numbers


class Network:
    """The points and observations of a network, either measured or designed.

    Lengths are in metres and angles in radians. x is north, y is east, and angles turn clockwise.
    Every argument is a sequence, or one item that applies to all. If an observation names a new point, that point is
    created without coordinates. Leave out the observed values to describe a design.

    Each `add_…` method for observations returns their row numbers, and takes these keywords:

    - `sigma`, or a `covariance` matrix of all the call's observations. Give neither if an `Instrument` gives the
      sigmas.
    - `role`: 'measured' (the default), 'off', or for control 'fixed', 'weighted' or 'consider'.
    - `group`: a name. By default the observations are grouped by their kind.
    - `cost` and `required`, which `optimize` reads.

    `points` and `observations` show the contents. `without`, `with_sigmas`, `with_role`, `with_control` and `joined`
    give changed copies.

    >>> import setka
    >>> network = setka.Network()
    >>> network.add_points(["A", "B"], x=0.0, y=[0.0, 800.0], fix="xy")
    >>> network.add_points("P", 290.0, 410.0)
    >>> rows = network.add_distances(["A", "B"], "P", 500.0, sigma=0.003)
    >>> round(setka.adjust(network).points["P"].x, 4)
    300.0
    """

    def __init__(self) -> None:
        self._builder = Builder()
        self._declared: set[str] | None = None

    def __repr__(self) -> str:
        tables = self._builder.tables()
        return f"<Network: {counted(len(tables.points), 'point')}, {counted(len(tables.observations), 'observation')}>"

    def __getstate__(self) -> dict[str, Any]:
        return with_version({"_builder": Builder(self._builder.tables()), "_declared": copy(self._declared)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore_state(self, state)

    @property
    def point_ids(self) -> tuple[str, ...]:
        """The ids of the points, in the order in which they were first named."""
        return tuple(self._builder.index)

    @property
    def points(self) -> NetworkPoints:
        """The points as they are now."""
        return NetworkPoints(self._builder.tables())

    @property
    def observations(self) -> NetworkObservations:
        """The observations as they are now."""
        return NetworkObservations(self._builder.tables())

    def add_points(
        self,
        ids: Ids,
        x: Numbers | None = None,
        y: Numbers | None = None,
        z: Numbers | None = None,
        *,
        fix: Ids = "",
        datum: Ids = "",
        sx: Numbers | None = None,
        sy: Numbers | None = None,
        sz: Numbers | None = None,
        covariance: Numbers | None = None,
        role: str = "weighted",
        latitude: Numbers | None = None,
        longitude: Numbers | None = None,
        ellipsoidal_height: Numbers | None = None,
        ecef_x: Numbers | None = None,
        ecef_y: Numbers | None = None,
        ecef_z: Numbers | None = None,
        geoid_height: Numbers | None = None,
        xi: Numbers | None = None,
        eta: Numbers | None = None,
    ) -> None:
        """Add points. Coordinates that are not control are used as start values.

        Args:
            ids: their names.
            x, y, z: north, east and up, in metres.
            fix: the coordinates that are exact: 'xy', 'z', 'xyz', 'north', 'east', 'north z' or 'east z'.
            datum: the coordinates that define a free network's datum: 'xy', 'z' or 'xyz'.
            sx, sy, sz: sigmas in metres. They make those coordinates control.
            covariance: in m², in place of the sigmas. It covers the given coordinates that are not fixed, point by
                point. It may also be one block for each point.
            role: the role of control that has sigmas: 'weighted', 'consider' or 'fixed'.
            latitude, longitude: in radians, in place of x and y. `fix` and sigmas then mean north, east and up.
            ellipsoidal_height: in metres, in place of z, which is above the geoid.
            ecef_x, ecef_y, ecef_z: geocentric, in metres, in place of all three.
            geoid_height: above the ellipsoid, in metres.
            xi, eta: the deflections of the vertical to the north and east, in radians.

        >>> import setka
        >>> network = setka.Network()
        >>> network.add_points(["A", "B"], x=0.0, y=[0.0, 1000.0], sx=0.01, sy=0.01)
        >>> network
        <Network: 2 points, 4 observations>
        """
        names = as_names("ids", ids)
        count = len(names)
        xyz = _triples(count, x=x, y=y, z=z)
        sigma = _triples(count, sx=sx, sy=sy, sz=sz)
        earth = earth_columns(
            xyz,
            _triples(count, latitude=latitude, longitude=longitude, ellipsoidal_height=ellipsoidal_height),
            _triples(count, ecef_x=ecef_x, ecef_y=ecef_y, ecef_z=ecef_z),
            _triples(count, geoid_height=geoid_height, xi=xi, eta=eta),
        )
        in_datum = as_components("datum", datum, count)
        declared = self._declared_ids()
        if not declared.isdisjoint(names):
            raise InputError(f"points added twice: {listing(name for name in names if name in declared)}")
        self._builder.set_points(self._set_coordinates(names, xyz, earth, fix, sigma, covariance, role), datum=in_datum)
        declared.update(names)

    def _set_coordinates(
        self,
        names: list[str],
        xyz: Floats,
        earth: Floats,
        fix: Ids,
        sigma: Floats,
        covariance: Numbers | None,
        role: str,
    ) -> Indices:
        """Give points their coordinates and their control, and return the points' numbers."""
        require_one_of("role", role, CONTROL_ROLES)
        if len(set(names)) < len(names):
            raise InputError(f"points added twice: {listing(name for name, n in Counter(names).items() if n > 1)}")
        fixed = as_axes("fix", fix, len(names), list(FIX_WORDS))
        points = replace(Points.blank(names), xyz=xyz, fixed=fixed, earth=earth)
        point, axis = np.nonzero(~np.isnan(sigma) if covariance is None else points.given & ~fixed)
        given = None if np.isnan(sigma).all() else sigma[point, axis]
        control_sigma, correlations = _sigmas_and_correlations(
            len(point), given, covariance, len(point) // max(len(names), 1)
        )
        observations = Observations.of(
            len(point),
            **points.control_columns(point, axis),
            start=point,
            sigma=control_sigma,
            role=np.where(fixed[point, axis], Role.FIXED, Role[role.upper()]),
        )
        validate(Tables(points, observations, correlations))
        numbers = self._builder.point_numbers(names)
        self._builder.set_points(numbers, xyz=xyz, fixed=fixed)
        if earth.size:
            self._builder.set_points(numbers, earth=earth)
        self._append(replace(observations, start=numbers[point]), correlations, None)
        return numbers

    def add_distances(self, start: Ids, end: Ids, value: Numbers | None = None, **details: Unpack[Details]) -> Indices:
        """Add horizontal distances.

        Args:
            start, end: the ids of the points.
            value: in metres.
            details: `sigma` in metres, and the other keywords that `Network` lists.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> setka.Network().add_distances("S", ["A", "B"], [120.503, 87.119], sigma=0.002)
        array([0, 1])
        """
        return self._add([Kind.DISTANCE], {"start": start, "end": end}, [value], details)

    def add_directions(
        self, start: Ids, end: Ids, value: Numbers | None = None, *, set: Ids = 0, **details: Unpack[Details]
    ) -> Indices:
        """Add directions, which are readings of the horizontal circle.

        Args:
            start, end: the ids of the points.
            value: clockwise, in radians.
            set: a label. The directions of one call with the same station and set share an orientation.
            details: `sigma` in radians, and the other keywords that `Network` lists.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> setka.Network().add_directions("S", ["A", "B"], [0.0, 1.2735], sigma=5e-6)
        array([0, 1])
        """
        return self._add([Kind.DIRECTION], {"start": start, "end": end}, [value], details, sets=set)

    def add_angles(
        self, start: Ids, backsight: Ids, end: Ids, value: Numbers | None = None, **details: Unpack[Details]
    ) -> Indices:
        """Add horizontal angles.

        Args:
            start, backsight, end: the ids of the station and of its two targets.
            value: clockwise from `backsight` to `end`, in radians.
            details: `sigma` in radians, and the other keywords that `Network` lists.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> setka.Network().add_angles("S", "A", "B", setka.units.dms(72, 58, 3), sigma=7e-6)
        array([0])
        """
        return self._add([Kind.ANGLE], {"start": start, "end": end, "back": backsight}, [value], details)

    def add_azimuths(self, start: Ids, end: Ids, value: Numbers | None = None, **details: Unpack[Details]) -> Indices:
        """Add azimuths.

        Args:
            start, end: the ids of the points.
            value: clockwise from north, in radians.
            details: `sigma` in radians, and the other keywords that `Network` lists.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> setka.Network().add_azimuths("S", "A", 0.5, role="fixed")
        array([0])
        """
        return self._add([Kind.AZIMUTH], {"start": start, "end": end}, [value], details)

    def add_height_differences(
        self,
        start: Ids,
        end: Ids,
        value: Numbers | None = None,
        *,
        length: Numbers | None = None,
        **details: Unpack[Details],
    ) -> Indices:
        """Add levelled height differences.

        Args:
            start, end: the ids of the points.
            value: the height of `end` minus that of `start`, in metres.
            length: the length of the levelled line in metres, from which an `Instrument` gives its sigma.
            details: `sigma` in metres, and the other keywords that `Network` lists.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> setka.Network().add_height_differences("A", "B", -1.204, length=850.0)
        array([0])
        """
        return self._add([Kind.DH], {"start": start, "end": end}, [value], details, length=length)

    def add_slope_distances(
        self,
        start: Ids,
        end: Ids,
        value: Numbers | None = None,
        *,
        instrument_height: Numbers = 0.0,
        target_height: Numbers = 0.0,
        **details: Unpack[Details],
    ) -> Indices:
        """Add slope distances from the instrument above `start` to the target above `end`.

        Args:
            start, end: the ids of the points.
            value: in metres.
            instrument_height, target_height: above the marks, in metres.
            details: `sigma` in metres, and the other keywords that `Network` lists.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> setka.Network().add_slope_distances("S", "A", 120.62, instrument_height=1.55, sigma=0.002)
        array([0])
        """
        heights = {"start_height": instrument_height, "end_height": target_height}
        return self._add([Kind.SLOPE], {"start": start, "end": end}, [value], details, **heights)

    def add_zenith_angles(
        self,
        start: Ids,
        end: Ids,
        value: Numbers | None = None,
        *,
        instrument_height: Numbers = 0.0,
        target_height: Numbers = 0.0,
        **details: Unpack[Details],
    ) -> Indices:
        """Add zenith angles, read in either face.

        Args:
            start, end: the ids of the points.
            value: from straight up, in radians.
            instrument_height, target_height: above the marks, in metres.
            details: `sigma` in radians, and the other keywords that `Network` lists.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> setka.Network().add_zenith_angles("S", "A", 1.5264, target_height=1.3, sigma=1e-5)
        array([0])
        """
        heights = {"start_height": instrument_height, "end_height": target_height}
        return self._add([Kind.ZENITH], {"start": start, "end": end}, [value], details, **heights)

    def add_vectors(
        self,
        start: Ids,
        end: Ids,
        dx: Numbers | None = None,
        dy: Numbers | None = None,
        dz: Numbers | None = None,
        **details: Unpack[Details],
    ) -> Indices:
        """Add coordinate differences in the local frame. Each vector takes three rows.

        Args:
            start, end: the ids of the points.
            dx, dy, dz: north, east and up, end minus start, in metres.
            details: `sigma` (m) is one number, one for each vector, or an array (vectors or 1, 3). `covariance` (m²) is
                3 × 3,
                a stack (vectors, 3, 3), or one matrix over all the rows.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> setka.Network().add_vectors("A", "B", 10.0, 250.0, 1.5, sigma=[[0.003, 0.003, 0.008]])
        array([0, 1, 2])
        """
        return self._add([Kind.DX, Kind.DY, Kind.DZ], {"start": start, "end": end}, [dx, dy, dz], details)

    def add_ecef_vectors(
        self,
        start: Ids,
        end: Ids,
        dx: Numbers | None = None,
        dy: Numbers | None = None,
        dz: Numbers | None = None,
        **details: Unpack[Details],
    ) -> Indices:
        """Add GNSS baselines, which take three rows each. They put the network on the ellipsoid.

        Args:
            start, end: the ids of the points.
            dx, dy, dz: geocentric, end minus start, in metres.
            details: as for `add_vectors`. The sigmas (m) and covariances (m²) are geocentric too.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> net = setka.Network()
        >>> net.add_points("A", latitude=0.0, longitude=0.0, z=0.0, fix="xyz")
        >>> net.add_ecef_vectors("A", "B", 0.0, 1000.0, 0.0, sigma=0.005)
        array([0, 1, 2])
        >>> round(setka.adjust(net).points["B"].z, 3)
        0.078
        """
        kinds = [Kind.ECEF_DX, Kind.ECEF_DY, Kind.ECEF_DZ]
        return self._add(kinds, {"start": start, "end": end}, [dx, dy, dz], details)

    def add_geodetic(
        self, kind: str, start: Ids, end: Ids | None = None, value: Numbers | None = None, **details: Unpack[Details]
    ) -> Indices:
        """Add one of the other kinds of observation that exist only on the ellipsoid.

        Args:
            kind: of a line, 'chord', 'arc', 'sea_level_arc' or 'astronomic_azimuth'; of one point, 'latitude',
                'longitude', 'astronomic_latitude', 'astronomic_longitude', 'ellipsoidal_height', 'ecef_x',
                'ecef_y' or 'ecef_z'.
            start, end: the ids of the points; a kind of one point has no `end`.
            value: in metres or radians.

        Returns:
            The row numbers of the new observations.

        >>> import setka
        >>> setka.Network().add_geodetic("arc", "A", "B", 25_310.482, sigma=0.02)
        array([0])
        """
        require_one_of("kind", kind, KIND_NAMES[IS_GEODETIC & ~IS_BASELINE].tolist())
        chosen = Kind[kind.upper()]
        if OF_ONE_POINT[chosen] != (end is None):
            raise InputError(f"{kind} takes {'one point' if OF_ONE_POINT[chosen] else 'a start and an end'}")
        ends = {"start": start} if end is None else {"start": start, "end": end}
        return self._add([chosen], ends, [value], details)

    def set_covariance(self, rows: Numbers, covariance: Numbers) -> None:
        """Give observations of any kinds one covariance matrix. It replaces their sigmas.

        Args:
            rows: their numbers, as the `add_…` calls return them.
            covariance: (rows, rows), in metres and radians.

        >>> import setka
        >>> network = setka.Network()
        >>> rows = network.add_distances("S", ["A", "B"], [120.503, 87.119])
        >>> network.set_covariance(rows, [[4e-6, 1e-6], [1e-6, 9e-6]])
        >>> network.observations.sigma
        array([0.002, 0.003])
        """
        tables = self._builder.tables()
        chosen = np.asarray(rows).ravel()
        count = len(tables.observations)
        known = chosen.dtype.kind in "iu" and bool(((chosen >= 0) & (chosen < count)).all())
        if not known or len(np.unique(chosen)) < len(chosen):
            raise InputError(f"rows must be distinct row numbers from 0 to {count - 1}")
        sigma = tables.observations.sigma.copy()
        sigmas, new = split_covariance(chosen[None], as_covariance(covariance, len(chosen)))
        sigma[chosen] = sigmas[0]
        old = tables.correlations
        kept = ~(np.isin(old.first, chosen) & np.isin(old.second, chosen))
        merged = Correlations.joined([Correlations(old.first[kept], old.second[kept], old.value[kept]), new])
        changed = replace(tables.with_columns(sigma=sigma), correlations=merged)
        validate(changed)
        self._builder = Builder(changed)

    def without(self, *, rows: Numbers = (), points: Ids = ()) -> "Network":
        """A copy that lacks some observations or points.

        Args:
            rows: row numbers, or a mask over all rows. A vector goes whole; `with_role` can switch off one component.
            points: ids. Their observations go with them.

        Returns:
            The new network, with its rows numbered afresh.

        >>> import numpy as np
        >>> import setka
        >>> network = setka.read("data/monitoring")
        >>> worst = np.nanargmax(abs(setka.adjust(network).observations.w))
        >>> setka.adjust(network.without(rows=worst)).global_test.passed
        True
        """
        return network_from(editing.without(self._builder.tables(), rows, points))

    def with_sigmas(
        self,
        sigma: Numbers | None = None,
        *,
        factor: Numbers | None = None,
        rows: Numbers | None = None,
        group: Ids | None = None,
    ) -> "Network":
        """A copy in which some observations have other sigmas. Their correlation coefficients stay the same.

        Args:
            sigma: in metres or radians; one for all, or one for each observation.
            factor: a multiplier of the present sigmas, in place of `sigma`.
            rows: row numbers, or a mask; by default every measurement.
            group: the names of groups, in place of `rows`.

        Returns:
            The new network.

        >>> import setka
        >>> float(setka.read("data/monitoring").with_sigmas(factor=2, group="distance").observations.sigma[1])
        0.002
        """
        tables = self._builder.tables()
        return network_from(editing.with_sigmas(tables, editing.chosen_rows(tables, rows, group), sigma, factor))

    def with_role(self, role: str, *, rows: Numbers | None = None, group: Ids | None = None) -> "Network":
        """A copy in which some observations have another role. They keep their row numbers.

        Args:
            role: 'measured', 'fixed', 'weighted', 'consider' or 'off'.
            rows: row numbers, or a mask. A geocentric baseline changes whole.
            group: the names of groups, in place of `rows`.

        Returns:
            The new network.

        >>> import setka
        >>> setka.read("data/levelling").with_role("consider", group="control").points["BM101"]["role"]
        'consider'
        """
        if rows is None and group is None:
            raise InputError("say which rows get the role: give rows or a group")
        tables = self._builder.tables()
        return network_from(editing.with_role(tables, editing.chosen_rows(tables, rows, group), role))

    def with_control(
        self,
        ids: Ids,
        x: Numbers | None = None,
        y: Numbers | None = None,
        z: Numbers | None = None,
        *,
        fix: Ids = "",
        sx: Numbers | None = None,
        sy: Numbers | None = None,
        sz: Numbers | None = None,
        role: str = "weighted",
    ) -> "Network":
        """A copy in which some points have other control, or none. Their former control is released.

        Args:
            ids: the ids of points that the network has.
            x, y, z: in metres; by default the coordinates stay.
            fix: what is to be exact, as for `add_points`.
            sx, sy, sz: in metres, for control with errors. It is added as the last observations.
            role: the role of control that has sigmas: 'weighted', 'consider' or 'fixed'.

        Returns:
            The new network.

        >>> import setka
        >>> network = setka.read("data/monitoring").with_control("R4").with_control("R3", sx=0.002, sy=0.002)
        >>> network.points.role[:4].tolist()
        ['fixed', 'fixed', 'weighted', '']
        """
        tables, numbers = editing.without_control(self._builder.tables(), ids)
        points = tables.points
        count = len(numbers)
        given = _triples(count, x=x, y=y, z=z)
        xyz = np.where(np.isnan(given), points.xyz[numbers], given)
        earth = earth_columns(xyz, *(points.on_earth(form)[numbers] for form in (GEODETIC, GEOCENTRIC, GEOID)))
        if earth.size:
            earth[:, MOTION] = points.on_earth(MOTION)[numbers]
        changed = network_from(tables)
        changed._builder.set_points(numbers, guessed=False)
        if points.earth.size:
            changed._builder.set_points(numbers, earth=np.nan)
        changed._set_coordinates(
            as_names("ids", ids), xyz, earth, fix, _triples(count, sx=sx, sy=sy, sz=sz), None, role
        )
        return changed

    def joined(self, *others: "Network") -> "Network":
        """This network and others as one. Points with one id are one point.

        Args:
            others: networks whose observations follow this one's. Their control replaces mere start values; control
                that two
                networks give must be the same, and counts once. Sets of directions stay apart.

        Returns:
            The new network, with the title and the settings of the first that has measurements.

        >>> import setka
        >>> setka.read("data/yard/day1.gsi").joined(setka.read("data/yard/control.csv"))
        <Network: 9 points, 144 observations>
        """
        tables = reduce(joining.joined, map(tables_of, others), self._builder.tables())
        validate(tables)
        return network_from(tables)

    def _declared_ids(self) -> set[str]:
        """The ids of the points that have been given coordinates, and so may not be added again."""
        if self._declared is None:
            points = self._builder.tables().points
            self._declared = set(points.ids[points.given.any(axis=1)])
        return self._declared

    def _add(
        self,
        kinds: list[Kind],
        ends: dict[str, Ids],
        values: list[Numbers | None],
        details: Details,
        sets: Any = None,
        **extras: Any,
    ) -> Indices:
        """Check and add observations. `kinds` and `values` have one entry for each component.

        `ends` and `extras` are further columns of `Observations`, by name.
        """
        if unknown := details.keys() - Details.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
        role = details.get("role", "measured")
        width = len(kinds)
        require_one_of("role", role, ROLE_NAMES.tolist())
        extras |= {"cost": details.get("cost", 1.0), "required": details.get("required", False)}
        labels = {"group": details.get("group"), "set": sets}
        names = {
            column_name: as_names(column_name, given)
            for column_name, given in (ends | labels).items()
            if given is not None
        }
        numbers = {column_name: as_numbers(column_name, given) for column_name, given in extras.items()}
        measured = {
            kind.name.lower(): as_numbers("value", component) for kind, component in zip(kinds, values, strict=True)
        }
        count = common_length(**names, **numbers, **measured)

        def for_each_row(column: Any) -> Array:
            return np.repeat(np.broadcast_to(column, count), width)

        # The observations are first validated in a network of their own, so that a refused call adds no points.
        trial = Builder()
        sigma = _sigmas_of_components(details.get("sigma"), count, width)
        sigma, correlations = _sigmas_and_correlations(
            count * width, sigma, details.get("covariance"), width if width > 1 else 0
        )
        observations = Observations.of(
            count * width,
            kind=np.tile(kinds, count),
            value=np.stack([np.broadcast_to(component, count) for component in measured.values()], axis=1).ravel(),
            sigma=sigma,
            role=Role[role.upper()],
            **{end: for_each_row(trial.point_numbers(names[end])) for end in ends},
            **{column_name: for_each_row(column) for column_name, column in numbers.items()},
        )
        validate(Tables(Points.blank(list(trial.index)), observations, correlations))
        renumbered = self._builder.point_numbers(list(trial.index))
        observations = replace(observations, **{end: renumbered[getattr(observations, end)] for end in ends})
        if sets is not None:
            keys = zip(observations.start.tolist(), for_each_row(np.array(names["set"], object)), strict=True)
            observations = replace(observations, set=self._builder.new_sets(list(keys)))
        groups = for_each_row(self._builder.group_numbers(names["group"])) if "group" in names else None
        return self._append(observations, correlations, groups)

    def _append(self, observations: Observations, correlations: Correlations, groups: Indices | None) -> Indices:
        """Add checked observations. Their `correlations` are numbered from 0 within them."""
        builder = self._builder
        numbers = builder.add_observations(
            replace(observations, group=builder.default_groups(observations.kind) if groups is None else groups)
        )
        builder.correlate(Correlations(numbers[correlations.first], numbers[correlations.second], correlations.value))
        return numbers


def _triples(count: int, **columns: Any) -> Floats:
    """Three arguments such as x, y and z as an array (count, 3), with NaN for those that are None."""
    arrays = {name: as_numbers(name, given) for name, given in columns.items()}
    if common_length(ids=range(count), **arrays) != count:
        raise InputError("there are more coordinates than ids")
    return np.stack([np.broadcast_to(array, count) for array in arrays.values()], axis=1)


def _sigmas_of_components(given: Numbers | None, count: int, width: int) -> Floats | None:
    """One sigma for each row, for `count` observations of `width` components each."""
    if given is None:
        return None
    sigma = as_numbers("sigma", given)
    try:
        return np.broadcast_to(sigma[:, None] if sigma.ndim == 1 else sigma, (count, width)).ravel()
    except ValueError:
        raise InputError(f"sigma has shape {sigma.shape}, which does not fit {count} observations") from None


def _sigmas_and_correlations(count: int, sigma: Floats | None, covariance: Any, block: int) -> tuple[Any, Correlations]:
    """The sigmas and correlations of `count` rows, from the caller's sigmas or covariance.

    `block` is the number of rows that a repeated or stacked covariance matrix may cover.
    """
    if covariance is None:
        if sigma is not None and np.isnan(sigma).any():
            raise InputError(f"sigma number {np.isnan(sigma).argmax()} is not finite")
        return np.nan if sigma is None else sigma, Correlations()
    if sigma is not None:
        raise InputError("give sigmas or a covariance, not both")
    stack = as_covariance(covariance, count, block)
    sigmas, correlations = split_covariance(np.arange(count).reshape(stack.shape[:2]), stack)
    return sigmas.ravel(), correlations


def tables_of(network: Network) -> Tables:
    """The tables inside a `Network`, for the rest of Setka to work on."""
    if not isinstance(network, Network):
        raise TypeError(f"expected a setka.Network, not {type(network).__name__}; setka.read() opens files")
    return network._builder.tables()


def network_from(tables: Tables) -> Network:
    network = Network()
    network._builder = Builder(tables)
    return network
