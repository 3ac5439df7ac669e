"""The column names and keywords that tables may use, in English and Russian."""

import re
import unicodedata
from typing import TypeVar

from setka.network.feet import INTERNATIONAL_FOOT, SPELLINGS, US_SURVEY_FOOT
from setka.network.kinds import IS_GEODETIC, Kind, Role
from setka.units import arcsec, cc, deg, gon

Meaning = TypeVar("Meaning")
VECTOR, ECEF_VECTOR = -1, -3  # types that stand for three rows
IGNORED = "note"


def key(text: str) -> str:
    """A name without case, spaces and punctuation, by which it is looked up."""
    return re.sub(r"[\s_.\-:*/]+", "", unicodedata.normalize("NFC", text).casefold().replace("ё", "е"))


def _words(table: dict[Meaning, str]) -> dict[str, Meaning]:
    """Turn a table of meanings, each with its words, into the meaning of each word's key."""
    return {key(word): meaning for meaning, words in table.items() for word in words.split()}


TYPES: dict[str, int] = _words({
    Kind.DISTANCE: "distance dist horizontal_distance hd hdist расстояние сторона проложение горизонтальное_проложение",
    Kind.DIRECTION: "direction dir hz horizontal_direction направление",
    Kind.ANGLE: "angle horizontal_angle угол горизонтальный_угол",
    Kind.AZIMUTH: "azimuth az bearing азимут дирекционный_угол",
    Kind.DH: "dh δh height_difference height_diff levelling leveling превышение",
    Kind.SLOPE: "slope slope_distance s-distance sd наклонное_расстояние наклонная_дальность",
    Kind.ZENITH: "zenith zenith_angle z-angle zenith_distance зенитное_расстояние зенитный_угол зенит",
    VECTOR: "vector vec gnss baseline вектор",
    Kind.DX: "dx", Kind.DY: "dy", Kind.DZ: "dz", Kind.X: "x", Kind.Y: "y", Kind.Z: "z",
    ECEF_VECTOR: "ecef_vector",
    **{kind: kind.name for kind in Kind if IS_GEODETIC[kind]},
})  # fmt: skip
ROLES: dict[str, int] = _words({
    Role.MEASURED: "measured измеренный",
    Role.FIXED: "fixed fix exact твердый исходный",
    Role.WEIGHTED: "weighted взвешенный",
    Role.CONSIDER: "consider considered учитываемый",
    Role.OFF: "off unused отключен",
})  # fmt: skip
_YES = "yes y true 1 + да истина"
_NO = "no n false 0 none нет ложь"
FLAGS: dict[str, int] = _words({1: f"{_YES} x required", 0: _NO}) | {"": 0}
ALL_GIVEN = 8
# Sets of axes, as x + 2·y + 4·z.
COMPONENT_WORDS: dict[str, int] = _words({
    3: "xy yx ne en north_east north+east north,east ху plan план",
    4: "z h н up height высота",
    7: "xyz xyh neh enh neu enu north_east_up north+east+up north,east,up хун",
    ALL_GIVEN: f"{_YES} fixed fix all твердый исходный",
    0: f"{_NO} free new определяемый",
}) | {"": 0}  # fmt: skip
SINGLE_AXES: dict[str, int] = _words({
    1: "north northing север",
    2: "east easting восток",
    5: "north_z north+z north,z north_h north+h north_up north+up north,up",
    6: "east_z east+z east,z east_h east+h east_up east+up east,up",
})  # fmt: skip

_SHARED = {
    "sx": "sx σx sigma_x mx sd_x std_x sn sigma_n sigma_northing ско_x ско_х",
    "sy": "sy σy sigma_y my sd_y std_y se sigma_e sigma_easting ско_y ско_у",
    "sz": "sz σz sigma_z mz sd_z std_z sh σh mh sigma_h sigma_height ско_z ско_h ско_н",
    "cxy": "cxy cov_xy",
    "cxz": "cxz cov_xz",
    "cyz": "cyz cov_yz",
    "role": "role роль",
    "group": "group группа",
    "cost": "cost стоимость",
    "frame": "frame",
    "epoch": "epoch",
    IGNORED: "note notes comment comments remark remarks description code date примечание описание код дата",
}
_RESULTS = "position_error major minor azimuth plan_status height_status sx_control sy_control sz_control"
_RESULTS += " convergence scale_factor combined_factor"
_KINDS_WITH_A_COLUMN = [kind for kind in Kind if kind < Kind.DX]
COLUMNS = {
    "points": _words({
        **_SHARED,
        "id": "id point point_id point_name point_number point_no pt name пункт точка имя название имя_пункта "
        "название_пункта номер_пункта номер_точки №_пункта №_точки репер марка",
        "x": "x х north northing север",
        "y": "y у east easting восток",
        "z": "z h н orthometric_height height elevation elev level высота отметка",
        "latitude": "latitude lat широта",
        "longitude": "longitude lon long долгота",
        "ellipsoidal_height": "ellipsoidal_height ellipsoid_height геодезическая_высота",
        "ecef_x": "ecef_x", "ecef_y": "ecef_y", "ecef_z": "ecef_z",
        "ecef_vx": "ecef_vx", "ecef_vy": "ecef_vy", "ecef_vz": "ecef_vz",
        "velocity_sigma": "velocity_sigma",
        "geoid_height": "geoid_height geoid undulation высота_геоида",
        "xi": "xi ξ", "eta": "eta η",
        "fix": "fix fixed control фикс исходный твердый закрепление",
        "datum": "datum датум",
        "description": "description desc описание",
        "code": "code код",
        "guessed": "guessed",
        "carried": "carried",
        "coordinate_unit": "coordinate_unit",
        "sigma": "sigma σ stdev ско",
    }) | _words({IGNORED: _RESULTS}),
    "observations": _words({
        **_SHARED,
        "type": "type kind observation observation_type obs_type тип вид тип_измерения",
        "from": "from start from_point from_id от с из откуда начало",
        "at": "at station станция стоянка",
        "to": "to end target to_point to_id fs foresight до на куда цель конец передняя",
        "backsight": "backsight bs back задняя задняя_точка",
        "value": "value val observed measured measurement значение измерение величина",
        "sigma": "sigma σ stdev std std_dev standard_deviation accuracy ско скп сигма точность погрешность",
        "set": "set round прием серия",
        "hi": "hi ih instrument_height from_dh высота_инструмента высота_прибора",
        "ht": "ht th hr target_height to_dh высота_цели высота_визирования высота_отражателя",
        "setups": "setups number_of_setups штативы число_штативов",
        "length": "length levelled_length leveled_length длина длина_хода длина_секции",
        "required": "required обязательно обязательное",
        "in_face_one": "in_face_one",
        "reduce": "reduce",
        "label": "label id метка",
        "dx": "dx δx", "dy": "dy δy", "dz": "dz δz",
        **{f"sigma_{kind.name.lower()}": f"sigma_{kind.name} {kind.name}_sigma" for kind in _KINDS_WITH_A_COLUMN},
    }) | {word: Kind(kind).name.lower() for word, kind in TYPES.items() if kind in _KINDS_WITH_A_COLUMN},
    "correlations": _words({
        "first": "first первое", "second": "second второе", IGNORED: _SHARED[IGNORED],
        "covariance": "covariance cov ковариация", "correlation": "correlation corr корреляция",
    }),
}  # fmt: skip
# Names that mean this only where no other column does: N may be a northing, or a number.
FALLBACKS = {
    "points": {"n": ("x", "id"), "e": ("y",)}
    | dict.fromkeys(("№", "#", "no", "nr", "number", "номер", "station"), ("id",)),
    "observations": {"point": ("to",), "пункт": ("to",), "h": ("dh",), "№": (), "#": (), "no": (), "n": ()},
    "correlations": {},
}

PACKED = -1.0  # stands for D.MMSS among the angle units
LENGTH_UNITS = _words({1.0: "m м metre metres meter meters", 1e-3: "mm мм", 1e-2: "cm см", 1e3: "km км"})
FEET = 0.3  # stands for a foot that may be either
LENGTH_UNITS |= _words(
    {INTERNATIONAL_FOOT: SPELLINGS["ift"], US_SURVEY_FOOT: SPELLINGS["usft"], FEET: SPELLINGS["feet"]}
)
ANGLE_UNITS = _words({
    deg: "deg degree degrees ° º dd decimal_degrees градусы градус",
    gon: "gon gons g grad grads гон гоны",
    1.0: "rad radians рад",
    PACKED: "dms d.mmss dd.mmss ddd.mmss packed гмс",
    arcsec: "arcsec sec seconds ″ \" '' ” сек",
    cc: "cc",
    gon / 1000: "mgon",
})  # fmt: skip
_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|,(.*)|[_ ]([^_ ]+))")


def split_unit(header: str) -> tuple[str, list[str]]:
    """Split a title such as 'sigma (mm, ″)' into the key of its name and the keys of its units."""
    if match := _UNIT.fullmatch(header[:200]):
        return key(match[1]), [
            key(word) for word in re.split(r"[,;/|]| or ", "".join(filter(None, match.groups()[1:])))
        ]
    return key(header), []
