"""Make the sigmas of GNSS vectors realistic: scale them horizontally and vertically, and add the set-up's errors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from setka.engine.georeferencing.baselines import roughly_placed
from setka.geometry.earth import local_frames, unit
from setka.network.given import given_names
from setka.network.kinds import Kind, Role
from setka.network.tables import Tables
from setka.network.triples import correlated_groups, runs_of, with_errors_added, with_errors_mapped
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Indices, group_labels
from setka.support.phrases import phrase
from setka.support.wording import counted
from setka.units import mm

_INSTRUMENT_FLAGS = {"vector": "--vector-sigma", "centring": "--centring-sigma", "height": "--height-sigma"}


@dataclass(frozen=True)
class Vectors:
    """The measured vectors of a network that have sigmas, whether they are geocentric or local."""

    runs: Indices  # (vectors, 3): their rows
    axes: Floats  # (3, vectors, 3, 3): north, east and up at the start, the middle and the end, in the vector's axes

    @classmethod
    def of(cls, tables: Tables, options: Options) -> Self:
        observations = tables.observations
        runs = _measured_vectors(tables)
        runs = runs[~np.isnan(observations.sigma[runs]).any(axis=1)]
        axes = np.tile(np.eye(3), (3, len(runs), 1, 1))
        is_geocentric = observations.kind[runs[:, 0]] == Kind.ECEF_DX
        if is_geocentric.any():
            normals = roughly_placed(tables, options, tables.points.xyz).normals
            start = normals[observations.start[runs[is_geocentric, 0]]]
            end = normals[observations.end[runs[is_geocentric, 0]]]
            axes[:, is_geocentric] = [local_frames(normal) for normal in (start, unit(start + end), end)]
        return cls(runs, axes)

    def scaled(self, tables: Tables, horizontal: Floats | float, vertical: Floats | float) -> Tables:
        """The tables with the vectors' errors multiplied by these factors, which may differ from vector to vector."""
        middle = self.axes[1]
        factors = np.ones((len(self.runs), 3))
        factors[:, 0] = factors[:, 1] = horizontal
        factors[:, 2] = vertical
        return with_errors_mapped(tables, self.runs, middle.transpose(0, 2, 1) @ (factors[:, :, None] * middle))

    def with_setup_errors(self, tables: Tables, centring: float, height: float) -> Tables:
        """The tables with an error of each antenna's set-up added, in metres.

        Correlated vectors were measured at one time, so those that meet at a point share its error.
        """
        observations = tables.observations
        first_rows = self.runs[:, 0]
        session = np.tile(correlated_groups(tables)[first_rows], 2)
        setup = group_labels(session, np.concatenate([observations.start[first_rows], observations.end[first_rows]]))
        sigmas = np.array([centring, centring, height])
        # effects[n, i, j] is what the error along the local axis j does to the component i of the vector n.
        effects = np.concatenate([-self.axes[0], self.axes[2]]).transpose(0, 2, 1) * sigmas
        rows, columns = np.broadcast_arrays(
            np.tile(self.runs, (2, 1))[:, :, None], 3 * setup[:, None, None] + np.arange(3)
        )
        shape = (len(observations), 3 * int(setup.max()) + 3)
        matrix = csr_array((effects.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
        return with_errors_added(tables, self.runs, matrix)


def _measured_vectors(tables: Tables) -> Indices:
    runs = np.vstack([runs_of(tables.observations, first) for first in (Kind.DX, Kind.ECEF_DX)])
    return np.asarray(runs[tables.observations.role[runs[:, 0]] == Role.MEASURED])


def with_vector_errors(tables: Tables, options: Options) -> Tables:
    """Apply the options `vector_factors` and then `vector_centring`, and warn where an option does not act."""
    tables = tables.with_notes(_idle_instrument_warnings(tables, options))
    chosen = {"--vector-factors": options.vector_factors, "--vector-centring": options.vector_centring}
    flags = [flag for flag, value in chosen.items() if value]
    if not flags:
        return tables
    vectors = Vectors.of(tables, options)
    count = len(vectors.runs)
    others = len(_measured_vectors(tables)) - count
    if options.variance_components and options.vector_factors == (1, 1) and others:
        flags.remove("--vector-factors")  # It only asks for the two estimates, which any vector can get.
    if not count:
        return tables.with_notes([f"{flag} changes no number: no vector has sigmas of its own" for flag in flags])
    if others:
        cause = f"does not apply to the {counted(others, 'vector')} whose sigmas come from --vector-sigma"
        tables = tables.with_notes([f"{flag} {cause}" for flag in flags])

    statements = []
    if options.vector_factors:
        horizontal, vertical = options.vector_factors
        tables = vectors.scaled(tables, horizontal, vertical)
        statements.append(
            phrase(
                "the sigmas of {vectors} are multiplied by {horizontal:g} horizontally and {vertical:g} vertically",
                vectors=counted(count, "vector"),
                horizontal=horizontal,
                vertical=vertical,
            )
        )
    if options.vector_centring:
        centring, height = options.vector_centring
        tables = vectors.with_setup_errors(tables, centring, height)
        statements.append(
            phrase(
                "errors of {centring:g} mm in centring and {height:g} mm in height are added at each end of {vectors}",
                centring=centring / mm,
                height=height / mm,
                vectors=counted(count, "vector"),
            )
        )
    return replace(tables, statements=(*tables.statements, *statements))


def _idle_instrument_warnings(tables: Tables, options: Options) -> list[str]:
    """Warn of an instrument's sigmas that seem meant for vectors which have their own, and so do not take them."""
    instrument = options.instrument
    if instrument is None:
        return []
    parts = [part for part in _INSTRUMENT_FLAGS if part in given_names(instrument) and getattr(instrument, part)]
    if not parts or not len(runs := _measured_vectors(tables)):
        return []
    observations = tables.observations
    lacks_sigma = np.isnan(observations.sigma) & (observations.role == Role.MEASURED)
    if lacks_sigma[runs].any():
        return []
    if lacks_sigma.any():  # The errors of centring and heights then serve the other observations.
        parts = [part for part in parts if part == "vector"]
    return [
        f"{_INSTRUMENT_FLAGS[part]} changes no number: the vectors have sigmas of their own; see --vector-factors "
        "and --vector-centring"
        for part in parts
    ]
