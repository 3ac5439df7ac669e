"""What becomes of each key of a project file. Most meanings are inferred from real projects, not from a manual."""

import re

from setka.fieldbook.accounting import Applied, Entry, Harmless, NotApplied, Table, entries

# These sections steer STAR*NET's own listings, plots and exports.
OUTPUT_SECTIONS = re.compile(r".*(listing|plot|dxf|kml|landxml|export|output|report|window|view|display).*")
_OUTPUT_KEYS = re.compile(r"(create|list|plot|dump|show|sort)_.*|.*_(precision|format|decimals|file_extension)")
_FOR_THE_OUTPUT = Harmless("it steers only STAR*NET's own output")

_SIGMA_KEYS = (
    "distance_std_err edm_ppm angle_std_err direction_std_err azimuth_std_err zenith_std_err delta_elev_std_err "
    "delta_elev_ppm instrument_centering_error target_centering_error vertical_centering_error level_section_type "
    "level_std_err"
)
INSTRUMENT_KEYS: Table = {
    **entries(_SIGMA_KEYS, Applied("a default sigma")),
    **entries("instrument_comment instrument_description", Harmless("it is a remark")),
}

ADJUSTMENT_KEYS: Table = {
    **entries(
        "adjustment_type linear_units angle_output_units coordinate_order angle_station_order 3d_input_mode "
        "longitude_convention",
        Applied("it says how the data are written"),
    ),
    **entries(
        "local_or_grid_adjustment coordinate_system_name scale_factor project_elevation geoid_height "
        "index_of_refraction earth_radius_meters gps_factor gps_factor_horiz gps_factor_vert",
        Applied("it enters the reductions or the weights"),
    ),
    **entries(
        "common_datum_reduction gps_centering_horiz gps_centering_vert gps_transform_type geoid_file_select",
        Harmless("it counts only under a switch, which is reported"),
    ),
    **entries("fixed_linear_std_err fixed_angular_std_err", Harmless("Setka holds fixed values exactly")),
    **entries("converge_limit maximum_iterations", Harmless("Setka iterates until nothing changes")),
    **entries("ellipse_percent_confidence perform_error_propagation", _FOR_THE_OUTPUT),
    "local_default_datum": NotApplied(
        "the reduction to a common elevation, local_default_datum",
        "each 100 m above common_datum_reduction would shorten a distance by 16 ppm",
        neutral=(1.0,),
    ),
    "gps_centering": NotApplied(
        "the centring error of vectors, gps_centering", "the vectors keep the covariances of their G2 and G3 lines"
    ),
    "gps_transformations": NotApplied(
        "the transformation of vectors, gps_transformations",
        "--estimate rotation and --estimate scale solve for it",
        settled_by=("estimate",),
    ),
    "geoid_modeling": NotApplied(
        "the geoid model, geoid_modeling", "give its grid with --geoid", settled_by=("geoid",)
    ),
    **{
        f"vert_defl_{side}": NotApplied(
            f"the deflection of the vertical, vert_defl_{side}", "give the points' deflections in a table"
        )
        for side in ("north", "east")
    },
}
# A project stores every key, also those that its kind of job never uses.
ONLY_IN_LOCAL_JOBS = ("local_default_datum",)
ONLY_ON_A_GRID = ("geoid_modeling", "vert_defl_north", "vert_defl_east")
ONLY_WITH_VECTORS = ("gps_centering", "gps_transformations")


def entry_for(table: Table, key: str) -> Entry | None:
    """What becomes of a key, or None if Setka does not know it."""
    if key in table:
        return table[key]
    return _FOR_THE_OUTPUT if _OUTPUT_KEYS.fullmatch(key) else None
