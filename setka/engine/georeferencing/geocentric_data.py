"""Find the positions and baselines of a network, and the frame and epoch that each is labelled with."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from setka.fieldbook.choices import Place
from setka.geometry.earth import Earth, normals_at
from setka.geometry.working_projection import earth_of, grid_normals
from setka.network.frames import Label
from setka.network.kinds import Kind
from setka.network.points import GEOCENTRIC, GEODETIC
from setka.network.tables import Tables
from setka.network.triples import runs_of
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError


@dataclass(frozen=True)
class GeocentricData:
    """The positions and baselines of a network. The positions are those of points, followed by observed ones."""

    points: Indices  # those that have a geocentric or geodetic position
    triples: Indices  # (n, 3): the rows of observed geocentric positions
    pairs: Indices  # (n, 2): the rows of observed latitudes and longitudes
    heights: Indices  # for each pair, the row of its ellipsoidal height, or -1
    baselines: Indices  # (n, 3)

    @classmethod
    def of(cls, tables: Tables) -> Self:
        observations = tables.observations
        points = np.flatnonzero(tables.points.given[:, 0] & np.isnan(tables.points.xyz[:, 0]))
        pairs = runs_of(observations, Kind.LATITUDE, 2)
        following = np.minimum(pairs[:, 1] + 1, len(observations) - 1)
        is_height = observations.kind[following] == Kind.ELLIPSOIDAL_HEIGHT
        heights = np.where(
            is_height & (observations.start[following] == observations.start[pairs[:, 0]]), following, -1
        )
        return cls(points, runs_of(observations, Kind.ECEF_X), pairs, heights, runs_of(observations, Kind.ECEF_DX))

    @property
    def rows(self) -> Indices:
        """The first row of each observed position."""
        return np.concatenate([self.triples[:, 0], self.pairs[:, 0]])

    def positions(self, tables: Tables) -> tuple[Floats, Floats]:
        """The geocentric and the geodetic coordinates (positions, 3). Each position has one of the two forms."""
        value = tables.observations.value
        earth = tables.points.on_earth()[self.points]
        observed = np.column_stack([value[self.pairs], np.where(self.heights >= 0, value[self.heights], np.nan)])
        geocentric = np.vstack([earth[:, GEOCENTRIC], value[self.triples], np.full(observed.shape, np.nan)])
        return geocentric, np.vstack([earth[:, GEODETIC], np.full(self.triples.shape, np.nan), observed])

    def place(self, tables: Tables, options: Options) -> Floats | None:
        """The geocentric place of a position in the middle of the network, or None if it has no position."""
        earth = earth_of(options.crs)
        places = as_geocentric(*self.positions(tables), earth)
        xy = tables.points.xyz[~np.isnan(tables.points.xyz[:, 0])]
        if options.crs and len(xy):
            places = np.vstack([places, earth.geocentric(grid_normals(options.crs, xy[:1]), 0.0)])
        places = places[np.isfinite(places).all(axis=1)]
        if not len(places):
            return None
        return np.asarray(places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()])


def as_geocentric(geocentric: Floats, geodetic: Floats, earth: Earth) -> Floats:
    """Positions in either form as geocentric ones. A missing height is taken as 0, which moves no latitude."""
    from_geodetic = earth.geocentric(normals_at(geodetic[:, 0], geodetic[:, 1]), np.nan_to_num(geodetic[:, 2]))
    return np.where(np.isnan(geocentric), from_geodetic, geocentric)


def distinct_labels(tables: Tables, numbers: Indices, files: Indices, options: Options) -> tuple[list[Label], Indices]:
    """The distinct labels of the data, and each one's place among them. --file-frame fills in what a file lacks."""
    of_file: dict[int, Label] = {}
    for text in options.file_frame:
        name, _, label = text.rpartition("=")
        frame, _, epoch = label.partition("@")
        if not name.strip() or not label.strip(" @"):
            raise InputError(
                f"--file-frame '{text[:60]}': write it like control.snx=ITRF2020, or day1.csv=ITRF2020@2025.3"
            )
        place = Place(name.strip())
        matches = [file for file, path in enumerate(tables.files) if place.in_file(path)]
        if not matches:
            place.require_file("--file-frame", tables.files)
        of_file |= dict.fromkeys(matches, Label(frame.strip(), epoch.strip()))

    combinations, combination_of = np.unique(np.column_stack([numbers, files]), axis=0, return_inverse=True)
    labels: dict[Label, int] = {}
    places = []
    for number, file in combinations.tolist():
        given = tables.labels[number] if number >= 0 else Label("", "")
        default = of_file.get(file, Label("", ""))
        places.append(labels.setdefault(Label(given.frame or default.frame, given.epoch or default.epoch), len(labels)))
    return list(labels), np.array(places, int)[combination_of.ravel()]
