"""Reference frames by name, and PROJ's operations between them. PROJ is never allowed to use the network."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from setka.geometry.earth import Earth, angles_of, normals_at
from setka.geometry.map_projection import map_projection
from setka.support.arrays import Floats
from setka.support.confinement import require_no_path
from setka.support.errors import InputError
from setka.units import deg

# NGS's files name NAD 83 without its realisation. Their data count as being in whichever one the job is adjusted in.
ANY_NAD83 = "NAD 83 (any realisation)"
# The IGS's frames stand for the ITRF that they realise. PROJ has no route from some of them.
_ALIASES = {
    "IGS97": "ITRF97",
    **dict.fromkeys(("IGS00", "IGB00", "ITRF00"), "ITRF2000"),
    **dict.fromkeys(("IGS05", "ITRF05"), "ITRF2005"),
    **dict.fromkeys(("IGS08", "IGB08", "ITRF08"), "ITRF2008"),
    **dict.fromkeys(("IGS14", "IGB14", "ITRF14"), "ITRF2014"),
    **dict.fromkeys(("IGS20", "IGB20", "ITRF20"), "ITRF2020"),
    **{f"ITRF19{year}": f"ITRF{year}" for year in (88, 89, 90, 91, 92, 93, 94, 96, 97)},
    "NAD83ANYREALISATION": "NAD832011",
    "CGCS2000": "CHINAGEODETICCOORDINATESYSTEM2000",
}
_PLATE = re.compile(r"(?:(ITRF2008|ITRF2014|ITRF2020):)?([A-Z]{4})")


def _bare_name(name: str) -> str:
    """What is left of a frame's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.upper().replace("(GEOCENTRIC)", ""))


def frame_key(name: str) -> str:
    """A text that is equal for all the spellings and aliases of one frame."""
    key = _bare_name(name)
    return _ALIASES.get(key, key)


@dataclass(frozen=True, eq=False)
class Frame:
    """A reference frame, or a classical datum."""

    name: str
    geographic: Any  # pyproj's CRS
    geocentric: Any  # None for a classical datum, which has none

    @property
    def key(self) -> str:
        return frame_key(self.name)

    @property
    def earth(self) -> Earth:
        ellipsoid = self.geographic.ellipsoid
        return Earth(ellipsoid.semi_major_metre, 1 - (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2)

    @property
    def is_global(self) -> bool:
        """Whether the plates move in this frame. In any other, such as GDA2020, a stable point keeps its place."""
        return self.key.startswith(("ITRF", "IGS", "IGB", "WGS84", "PZ90"))


@cache
def _codes(geocentric: bool) -> dict[str, str]:
    """The EPSG codes of the geocentric or of the geographic systems, by the keys of their names."""
    from pyproj.database import query_crs_info
    from pyproj.enums import PJType

    kind = PJType.GEOCENTRIC_CRS if geocentric else PJType.GEOGRAPHIC_2D_CRS
    systems = query_crs_info(auth_name="EPSG", pj_types=[kind])
    return {_bare_name(system.name): system.code for system in systems}


@cache
def frame_named(name: str) -> Frame | None:
    """The frame with this name or EPSG code, or None if PROJ does not know it."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if code := re.fullmatch(r"(?i)(?:EPSG:?)?\s*([0-9]{4,6})", name.strip()):
        try:
            return _frame_of(CRS.from_epsg(code[1]))
        except CRSError:
            return None
    key = frame_key(name)
    if key not in _codes(geocentric=False):
        return None
    geographic = CRS.from_epsg(_codes(geocentric=False)[key])
    geocentric = CRS.from_epsg(_codes(geocentric=True)[key]) if key in _codes(geocentric=True) else None
    return Frame(geographic.name, geographic, geocentric)


def _frame_of(crs: Any) -> Frame | None:
    return frame_named(crs.geodetic_crs.name) if crs.geodetic_crs and not crs.geodetic_crs.name.isdigit() else None


def frame_of_grid(crs: str) -> Frame | None:
    """The datum of a map grid, or None if its definition names only an ellipsoid."""
    grid = map_projection(crs).crs
    if frame := _frame_of(grid):
        return frame
    return frame_named("WGS 84") if grid.datum and grid.datum.name.startswith("World Geodetic System 1984") else None


@contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ from fetching grids, whatever the environment says, and from warning of those that it lacks."""
    from pyproj import network

    was_enabled = network.is_network_enabled()  # type: ignore[attr-defined]
    network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        network.set_network_enabled(was_enabled)  # type: ignore[attr-defined]


@dataclass(frozen=True, eq=False)
class Operation:
    """A transformation of geocentric coordinates."""

    name: str
    accuracy: float | None  # in metres, as its publisher states it
    transformer: Any
    near: Floats  # a place in the network, geocentric
    # For a classical datum the transformer works on longitudes and latitudes, on these two ellipsoids.
    earths: tuple[Earth, Earth] | None = None

    def apply(self, positions: Floats, years: Floats | float) -> Floats:
        """Transform positions (n, 3) at these times. One that PROJ cannot transform becomes infinite or NaN."""
        times = np.broadcast_to(years, len(positions)).astype(float)
        if self.earths is None:
            return np.column_stack(self._transformed(*positions.T, times))
        normals, heights = self.earths[0].geodetic(positions)
        latitude, longitude = angles_of(normals)
        longitude, latitude, _ = self._transformed(longitude / deg, latitude / deg, heights, times)
        # A classical datum has no ellipsoidal heights of its own, so they stay as they are.
        with np.errstate(invalid="ignore"):
            return self.earths[1].geocentric(normals_at(latitude * deg, longitude * deg), heights)

    def _transformed(self, *columns: Floats) -> list[Floats]:
        # pyproj takes an array of one element for a number, so a copy of the first is appended.
        with _offline():
            transformed = self.transformer.transform(*(np.append(column, column[:1]) for column in columns))
        return [np.asarray(column[:-1]) for column in transformed[:3]]

    @cached_property
    def depends_on_time(self) -> bool:
        early, late = self.apply(np.stack([self.near, self.near]), np.array([2000.0, 2030.0]))
        return bool(np.abs(late - early).max() > 1e-5)

    @cached_property
    def changes_nothing(self) -> bool:
        return not self.depends_on_time and bool(np.abs(self.apply(self.near[None], 2020.0) - self.near).max() < 1e-3)


def operation_between(source: Frame, target: Frame, near: Floats) -> Operation | None:
    """PROJ's best operation that is valid near a geocentric place. None if it has only a ballpark one."""
    from pyproj import Transformer

    keys = {source.key, target.key}
    if "WGS84" in keys and source.is_global and target.is_global and not any(key.startswith("PZ90") for key in keys):
        # Plain WGS 84 is any of its realisations, and those follow the ITRF. PROJ may go by way of a national frame.
        return Operation("no change, as WGS 84 follows the ITRF", 2.0, Transformer.from_pipeline("+proj=noop"), near)
    latitude, longitude = (float(angle[0]) / deg for angle in angles_of(source.earth.geodetic(near[None])[0]))
    is_geocentric = source.geocentric is not None and target.geocentric is not None
    transformer = _best_transformer(source, target, is_geocentric, round(latitude, 2), round(longitude, 2))
    if transformer is None:
        return None
    steps = [
        step
        for step in transformer.description.split(" + ")
        if not re.match("(Inverse of )?(Conversion|axis|Null)", step)
    ]
    accuracy = transformer.accuracy if transformer.accuracy >= 0 else None
    earths = None if is_geocentric else (source.earth, target.earth)
    return Operation(" + ".join(steps), accuracy, transformer, near, earths)


@cache
def _best_transformer(source: Frame, target: Frame, is_geocentric: bool, latitude: float, longitude: float) -> Any:
    from pyproj.transformer import AreaOfInterest, TransformerGroup

    area = AreaOfInterest(
        max(longitude - 0.01, -180), max(latitude - 0.01, -90), min(longitude + 0.01, 180), min(latitude + 0.01, 90)
    )
    systems = (source.geocentric, target.geocentric) if is_geocentric else (source.geographic, target.geographic)
    if not is_geocentric and any(
        system.prime_meridian.longitude or system.axis_info[0].unit_name != "degree" for system in systems
    ):
        return None  # Its angles would not be degrees from Greenwich.
    with _offline():
        group = TransformerGroup(*systems, always_xy=True, area_of_interest=area, allow_ballpark=False)
    return group.transformers[0] if group.transformers else None


def pipeline_operation(pipeline: str, near: Floats) -> Operation:
    """The user's PROJ pipeline, which takes and gives geocentric coordinates in metres."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    require_no_path(pipeline)
    try:
        with _offline():
            operation = Operation(f"the pipeline {pipeline}", None, Transformer.from_pipeline(pipeline), near)
            shift = np.abs(operation.apply(near[None], 2020.0) - near).max()
    except ProjError as error:
        raise InputError(f"--pipeline: PROJ cannot use '{pipeline[:200]}': {str(error)[:200]}") from None
    if not shift < 10_000:
        raise InputError(f"--pipeline '{pipeline[:200]}' must take geocentric X, Y and Z in metres, and give the same")
    return operation


def plate_velocities(plate: str, positions: Floats) -> tuple[str, Floats]:
    """The full name of a plate model such as 'EURA' or 'ITRF2014:AUST', and its velocities in metres a year."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if match := _PLATE.fullmatch(plate.strip().upper()):
        for model in [match[1]] if match[1] else ["ITRF2020", "ITRF2014"]:
            try:
                transformer = Transformer.from_pipeline(f"+init={model}:{match[2]} +t_epoch=0")
            except ProjError:
                continue
            after_a_century = Operation("", None, transformer, positions[0]).apply(positions, 100.0)
            return f"{model}:{match[2]}", (after_a_century - positions) / 100
    raise InputError(
        f"--plate {plate[:40]}: name a plate by its four letters, such as EURA, NOAM, SOAM, NUBI, AUST or PCFC, and "
        "perhaps its model, as in ITRF2014:EURA"
    )
