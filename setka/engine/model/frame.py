"""Choose the geometry that a job's options call for, and warn of options that then have nothing to act on."""

import numpy as np

from setka.geometry.curved import Sphere
from setka.geometry.ellipsoid import Ellipsoid
from setka.geometry.flat import FLAT
from setka.geometry.grid import Grid, anchor_points
from setka.geometry.map_projection import map_projection
from setka.geometry.protocol import Geometry
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import ANGULAR, IS_LENGTH, IS_SIGHTED, Kind
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats
from setka.support.errors import InputError


def require_grid(tables: Tables, options: Options) -> None:
    """Refuse a job whose file says that it is on a map grid, unless the user has named that grid."""
    if tables.settings.needs_grid and not options.crs:
        raise InputError(f"the job is on the grid '{tables.settings.needs_grid}'; name that with --crs, as EPSG:32633")


def grid_feet(crs: str | None) -> str | None:
    """'ift' or 'usft' for a grid that counts in feet; otherwise None."""
    size = map_projection(crs).unit if crs else 1.0
    return next((name for name in ("ift", "usft") if abs(LENGTH_UNITS[name] / size - 1) < 1e-9), None)


def lies_on_the_grid_in_feet(tables: Tables, crs: str) -> bool:
    """Whether coordinates that were read as metres lie outside the grid's area, but would lie inside it as feet."""
    grid = map_projection(crs)
    xyz = tables.points.xyz[anchor_points(tables)]
    as_metres = grid.outside_area(xyz)
    as_feet = grid.outside_area(xyz * grid.unit)
    return as_metres is not None and as_feet is not None and bool(as_metres.any() and not as_feet.any())


def unit_warnings(tables: Tables, options: Options) -> list[str]:
    """Warn if a grid in feet was named only after the files had been read, too late to choose their unit."""
    foot = grid_feet(options.crs) if tables.settings.assumed_metres else None
    if not foot or not options.crs:
        return []
    cause = f"the grid counts in {foot}, but lengths that name no unit were read as metres"
    if lies_on_the_grid_in_feet(tables, options.crs):
        raise InputError(f"{cause}, which puts the points off the grid; give setka.read the crs, or a length_unit")
    return [f"{cause}; say which they are with --length-unit"]


def steps_are_local(tables: Tables) -> bool:
    """The same as `Geometry.steps_are_local`, for the stages that run before the geometry can be built."""
    return tables.working_projection is not None


def geometry_of(tables: Tables, options: Options) -> Geometry:
    """The ellipsoid, a map grid, a sphere or the flat frame, whichever the network and the options call for."""
    require_grid(tables, options)
    if tables.working_projection is not None:
        return ellipsoid_of(tables, options)
    if options.crs:
        grid = map_projection(options.crs)
        senses = grid.distortion(tables.points.xyz[anchor_points(tables)[:5]]).sense
        return Grid(
            sense=-1.0 if np.nansum(senses) < 0 else 1.0,
            refraction=options.refraction,
            code=options.crs,
            mean_height=options.mean_height,
            geoid=0.0 if isinstance(options.geoid, str) else options.geoid,
        )
    if options.curvature:
        level = _mean_height(tables) if options.mean_height is None else options.mean_height
        true_at_any_height = tables.settings.true_at_any_height and options.mean_height is None
        return Sphere(refraction=options.refraction, level=None if true_at_any_height else level)
    return FLAT


def ellipsoid_of(tables: Tables, options: Options) -> Ellipsoid:
    reductions = {name: getattr(options, name) for name in ("geoid", "refraction", "mean_height")}
    has_angles = bool((ANGULAR | IS_SIGHTED)[tables.observations.kind].any())
    return Ellipsoid(projection=tables.working_projection, points=tables.points, has_angles=has_angles, **reductions)


def _mean_height(tables: Tables) -> float:
    """The mean height of the horizontal control, whose coordinates set the frame's scale, or else of all points."""
    z = np.where(tables.points.carried, np.nan, tables.points.xyz[:, 2])
    for heights in (z[anchor_points(tables)], z):
        if not np.isnan(heights).all():
            return float(np.nanmean(heights))
    return 0.0


def idle_options(
    options: Options, geometry: Geometry, observations: Observations, sights: Observations, heights: Floats
) -> list[str]:
    """A warning for each option of the reductions that has nothing to act on.

    `sights` are the `observations` as the geometry sees them, and `heights` is NaN where nobody gave one.
    """
    # A zenith angle to a point without a position is no sight for the geometry, but curvature still bends it.
    has_zeniths = (geometry.reduces(observations) & (observations.kind == Kind.ZENITH)).any()
    refraction_is_idle = options.refraction != Options.refraction and not has_zeniths
    if isinstance(geometry, Ellipsoid):
        is_idle = refraction_is_idle and not options.only
        return ["--refraction changes no number: there is no zenith angle"] if is_idle else []
    reduced = geometry.reduces(sights)
    if options.only and not reduced.any():  # The options were used when the sights were recast.
        return []
    lengths = reduced & IS_LENGTH[sights.kind]
    has_no_height = np.isnan(heights[sights.start]) & np.isnan(heights[sights.end])
    has_sights = lengths.any() or has_zeniths
    causes = {}
    if options.crs and not (reduced.any() or has_zeniths):
        causes["--crs"] = "there is no measured distance or angle to reduce, so it only places the maps"
    if options.curvature and not has_sights:
        causes["--curvature"] = "there is no measured distance or zenith angle"
    if refraction_is_idle and not (options.only and not geometry.is_flat):
        causes["--refraction"] = "it needs --curvature or --crs" if geometry.is_flat else "there is no zenith angle"
    if options.geoid and not isinstance(options.geoid, str) and not (options.crs and has_sights):
        causes["--geoid"] = "the geoid's height is used only to reduce distances to a grid (--crs)"
    if options.mean_height is not None and not (lengths & (has_no_height | (not options.crs))).any():
        cause = "every distance has a point with a height" if lengths.any() else "there is no measured distance"
        causes["--mean-height"] = "a height is used only with --crs or --curvature" if geometry.is_flat else cause
    return [f"{flag} changes no number: {cause}" for flag, cause in causes.items()]
