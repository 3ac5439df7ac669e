"""Move the positions of SINEX solutions to the working epoch, and add the errors of velocities to control.

Over the time t a position p with the velocity v becomes p + t·v, with the covariance Cpp + t·(Cpv + Cvp) + t²·Cvv.
"""

from dataclasses import replace

import numpy as np

from setka.network.correlation import split_covariance
from setka.network.frames import Label, StationSolutions
from setka.network.kinds import IS_COORDINATE, Kind
from setka.network.points import GEOCENTRIC, LABEL
from setka.network.tables import Correlations, Tables
from setka.network.triples import runs_of
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.support.wording import counted, listing


def with_solutions_at(tables: Tables, year: float) -> Tables:
    """Give each site of each SINEX file the solution that is valid in this year, moved to it."""
    for solutions in tables.solutions:
        tables = _with_file_at(tables, solutions, year)
    return replace(tables, solutions=())


def _valid_solutions(solutions: StationSolutions, year: float) -> dict[str, int]:
    """For each site, its last solution that had begun by this year. If none had, it is the first."""
    chosen: dict[str, int] = {}
    for number in np.argsort(np.nan_to_num(solutions.valid_from), kind="stable").tolist():
        site = solutions.sites[number]
        if site not in chosen or not solutions.valid_from[number] > year:
            chosen[site] = number
    return chosen


def _with_file_at(tables: Tables, solutions: StationSolutions, year: float) -> Tables:
    """Move the sites of one file of solutions to this epoch, by their velocities."""
    index = tables.points.index
    chosen = {site: number for site, number in _valid_solutions(solutions, year).items() if site in index}
    if not chosen:
        return tables
    numbers = np.array(list(chosen.values()))
    points = np.array([index[site] for site in chosen])
    has_velocity = ~np.isnan(solutions.epochs[numbers])
    spans = np.where(has_velocity, year - solutions.epochs[numbers], 0.0)
    positions = solutions.positions[numbers] + spans[:, None] * solutions.velocities[numbers]
    labels = (*tables.labels, Label("", repr(year)))

    # The sites' start values, which are control too if the user fixes them.
    earth = tables.points.on_earth().copy()
    as_read = solutions.positions[[solutions.names.index(site) for site in chosen]]
    is_from_file = (earth[points, GEOCENTRIC] == as_read).all(axis=1)
    earth[points[is_from_file], GEOCENTRIC] = positions[is_from_file]
    earth[points[is_from_file & has_velocity], LABEL] = len(labels) - 1

    observations = tables.observations
    runs = runs_of(observations, Kind.ECEF_X)
    runs = runs[observations.file[runs[:, 0]] == tables.files.index(solutions.file)]
    place_of_point = np.full(len(tables.points), -1)
    place_of_point[points] = np.arange(len(points))
    places = place_of_point[observations.start[runs[:, 0]]]
    other_solutions = runs[places < 0]
    runs = runs[places >= 0]
    places = places[places >= 0]

    value = observations.value.copy()
    sigma = observations.sigma.copy()
    label = observations.label.copy()
    value[runs] = positions[places]
    label[runs[has_velocity[places]]] = len(labels) - 1
    covariance = _moved_covariance(solutions, numbers[places], spans[places])
    sigmas, pairs = split_covariance(runs.reshape(1, -1), covariance[None])
    sigma[runs] = sigmas.reshape(-1, 3)
    old = tables.correlations
    is_kept = ~np.isin(old.first, np.append(runs, other_solutions))
    correlations = Correlations.joined(
        [Correlations(old.first[is_kept], old.second[is_kept], old.value[is_kept]), pairs]
    )

    tables = replace(
        tables.with_columns(value=value, sigma=sigma, label=label),
        points=replace(tables.points, earth=earth),
        correlations=correlations,
        labels=labels,
        statements=(*tables.statements, *_statements(solutions, chosen, spans, year)),
    )
    return _without_solutions(tables, other_solutions)


def _without_solutions(tables: Tables, runs: Indices) -> Tables:
    """Drop the observed positions in these rows (n, 3), and the points that stood for them."""
    points = tables.observations.start[runs[:, 0]]
    tables = tables.only_observations(np.delete(np.arange(len(tables.observations)), runs.ravel()))
    observed = np.intersect1d(points, np.concatenate(tables.observations.ends))
    if len(observed):
        raise InputError(
            f"the observations name {tables.names(observed)}, but --epoch chooses among a site's solutions; "
            "use the site's own name"
        )
    return tables.without_points(points)


def _moved_covariance(solutions: StationSolutions, numbers: Indices, spans: Floats) -> Floats:
    positions = (3 * numbers[:, None] + np.arange(3)).ravel()
    velocities = positions + solutions.positions.size
    times = np.repeat(spans, 3)
    covariance = solutions.covariance
    mixed = covariance[np.ix_(positions, velocities)] * times
    of_velocities = covariance[np.ix_(velocities, velocities)] * np.outer(times, times)
    return np.asarray(covariance[np.ix_(positions, positions)] + mixed + mixed.T + of_velocities)


def _statements(solutions: StationSolutions, chosen: dict[str, int], spans: Floats, year: float) -> list[str]:
    """What the report says about the solutions that were chosen and moved."""
    statements = []
    if spans.any():
        largest = np.linalg.norm(spans[:, None] * solutions.velocities[list(chosen.values())], axis=1).max()
        statements.append(
            phrase(
                "{file}: {sites} moved to the epoch {year:.3f} by the file's velocities, with their errors, by up to "
                "{largest:.3f} m",
                file=solutions.file,
                sites=counted(len(np.flatnonzero(spans)), "site"),
                year=year,
                largest=largest,
            )
        )
    if earlier := [solutions.names[number] for site, number in chosen.items() if solutions.names[number] != site]:
        statements.append(
            phrase(
                "{file}: earlier solutions are valid at that epoch: {names}",
                file=solutions.file,
                names=listing(earlier),
            )
        )
    return statements


def with_velocity_errors(tables: Tables, errors: Floats) -> Tables:
    """Add to the sigmas of each point's control the error, in metres, that moving it has caused."""
    observations = tables.observations
    is_position = IS_COORDINATE[observations.kind] | np.isin(observations.kind, [Kind.ECEF_X, Kind.ECEF_Y, Kind.ECEF_Z])
    added = np.where(is_position, errors[observations.start], 0.0)
    if not added.any():
        return tables
    sigma = np.hypot(observations.sigma, added)
    # The covariances stay as they are, so the correlations shrink.
    shrink = np.where(added > 0, observations.sigma / sigma, 1.0)
    pairs = tables.correlations
    pairs = replace(pairs, value=pairs.value * shrink[pairs.first] * shrink[pairs.second])
    return replace(tables.with_columns(sigma=sigma), correlations=pairs)
