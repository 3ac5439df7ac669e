"""The geometry that a job's options choose, and the options that then have nothing to act on."""

import numpy as np

from setka.geometry.curved import Sphere
from setka.geometry.ellipsoid import Ellipsoid
from setka.geometry.flat import FLAT
from setka.geometry.grid import Grid, anchor_points
from setka.geometry.map_projection import map_projection
from setka.geometry.protocol import Geometry
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import IS_LENGTH, Kind
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats
from setka.support.errors import InputError


def require_grid(tables: Tables, options: Options) -> None:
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
    """A grid in feet that is named only after the files were read cannot choose their unit any more."""
    foot = grid_feet(options.crs) if tables.settings.assumed_metres else None
    if not foot or not options.crs:
        return []
    cause = f"the grid counts in {foot}, but lengths that name no unit were read as metres"
    if lies_on_the_grid_in_feet(tables, options.crs):
        raise InputError(f"{cause}, which puts the points off the grid; give setka.read the crs, or a length_unit")
    return [f"{cause}; say which they are with --length-unit"]


def steps_are_local(tables: Tables) -> bool:
    """That property of the geometry, for the stages that run before the geometry can be built."""
    return tables.working_projection is not None


def geometry_of(tables: Tables, options: Options) -> Geometry:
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
        anywhere = tables.settings.true_at_any_height and options.mean_height is None
        return Sphere(refraction=options.refraction, level=None if anywhere else level)
    return FLAT


def ellipsoid_of(tables: Tables, options: Options) -> Ellipsoid:
    reductions = {name: getattr(options, name) for name in ("geoid", "refraction", "mean_height")}
    return Ellipsoid(projection=tables.working_projection, points=tables.points, **reductions)


def _mean_height(tables: Tables) -> float:
    """Of the control in plan, whose coordinates set the frame's scale; else of all that has a height."""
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
    if options.only and not reduced.any():  # they served when the rows were recast
        return []
    lengths = reduced & IS_LENGTH[sights.kind]
    heightless = np.isnan(heights[sights.start]) & np.isnan(heights[sights.end])
    sighted = lengths.any() or has_zeniths
    causes = {}
    if options.crs and not (reduced.any() or has_zeniths):
        causes["--crs"] = "there is no measured distance or angle to reduce, so it only places the maps"
    if options.curvature and not sighted:
        causes["--curvature"] = "there is no measured distance or zenith angle"
    if refraction_is_idle and not (options.only and not geometry.is_flat):
        causes["--refraction"] = "it needs --curvature or --crs" if geometry.is_flat else "there is no zenith angle"
    if options.geoid and not isinstance(options.geoid, str) and not (options.crs and sighted):
        causes["--geoid"] = "the geoid's height serves only to reduce distances to a grid (--crs)"
    if options.mean_height is not None and not (lengths & (heightless | (not options.crs))).any():
        cause = "every distance has a point with a height" if lengths.any() else "there is no measured distance"
        causes["--mean-height"] = "a height serves only with --crs or --curvature" if geometry.is_flat else cause
    return [f"{flag} changes no number: {cause}" for flag, cause in causes.items()]
