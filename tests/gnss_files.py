"""One simulated GNSS survey, written in the formats of several processors. Its geometry comes from pyproj alone."""

import numpy as np
from pyproj import Transformer

_TO_GEOCENTRIC = Transformer.from_crs("EPSG:4979", "EPSG:4978")
PLACES = {"BASE": (-33.5, -70.5, 610.0), "MK01": (-33.46, -70.45, 735.0), "MK02": (-33.54, -70.42, 522.0)}
XYZ = {name: np.array(_TO_GEOCENTRIC.transform(*place)) for name, place in PLACES.items()}
LINES = [("BASE", "MK01"), ("BASE", "MK02"), ("MK01", "MK02")]
COVARIANCE = np.array([[16.0, -6.0, 4.0], [-6.0, 25.0, 10.0], [4.0, 10.0, 36.0]]) * 1e-6
UPPER = COVARIANCE[np.triu_indices(3)]
SIGMAS = np.sqrt(COVARIANCE.diagonal())
CORRELATIONS = (COVARIANCE / np.outer(SIGMAS, SIGMAS))[np.triu_indices(3, 1)]
ANTENNAS = {"BASE": 1.62, "MK01": 2.05, "MK02": 1.31}


def vector(start, end):
    return XYZ[end] - XYZ[start]


def antenna(name):
    latitude, longitude, height = PLACES[name]
    return np.array(_TO_GEOCENTRIC.transform(latitude, longitude, height + ANTENNAS[name]))


def joined(values, separator=" ", form=".6f"):
    return separator.join(format(value, form) for value in values)


def tdef():
    lines = [
        "[General]",
        "GPSVectors=MarkToMark",
        "CoordinateUnits=meters",
        "ElevationHeightUnits=meters",
        "[Stations]",
    ]
    lines += [f"Station=2:?:{name}:{-lat}S:{-lon}W:{height}:?:?:?" for name, (lat, lon, height) in PLACES.items()]
    lines.append("[GPS]")
    for start, end in LINES:
        numbers = f"{joined(vector(start, end), ':')}:{joined(UPPER, ':', 'e')}"
        times = "16 12 2019:21 48 47.0:17 12 2019:04 12 47.0"
        lines.append(f"Vector=1:?:{start}:{end}:{numbers}:1.7:0.1:PostProcessed:?:0.02:?:{times}:E:S:S:Fixed:L2")
    return "\n".join(lines)


def ski():
    lines = ["@%Unit: m", "@%Coordinate type: Cartesian", "@%Reference ellipsoid: WGS 1984"]
    for start, end in LINES:
        lines += [f"@+{start:16} {joined(XYZ[start])}", f"@-{end:16} {joined(vector(start, end))}"]
        lines += [f"@= 0.5 {joined(4 * UPPER, form='.12f')}", "@: 1.7 0.0", "@; 0.1 0.0", "@*16.12.2019 21:48:47"]
    return "\n".join(lines)


def gvx():
    parts = ['<GVX VERSION="1.0">']
    for name, (latitude, longitude, height) in PLACES.items():
        parts.append(
            f"<POINT><ID>p{name}</ID><NAME>{name}</NAME><POINT_TYPE>Fixed</POINT_TYPE><COORDINATES>"
            f"<GEODETIC_COORDINATES><LATITUDE>{latitude}</LATITUDE><LONGITUDE>{longitude}</LONGITUDE>"
            f"<ELLIPSOIDAL_HEIGHT>{height}</ELLIPSOIDAL_HEIGHT></GEODETIC_COORDINATES></COORDINATES></POINT>"
        )
    for number, (start, end) in enumerate(LINES):
        deltas = _elements(["DX", "DY", "DZ"], vector(start, end))
        errors = _elements(["SDX", "SDY", "SDZ", "PXY", "PXZ", "PYZ"], [*SIGMAS, *CORRELATIONS])
        parts.append(
            f"<GNSS_VECTOR><ID>v{number}</ID><INITIAL_POINT_ID>p{start}</INITIAL_POINT_ID><TERMINAL_POINT_ID>p{end}"
            f"</TERMINAL_POINT_ID><ECEF_DELTAS>{deltas}</ECEF_DELTAS><CORRELATION_MATRIX>{errors}</CORRELATION_MATRIX>"
            "</GNSS_VECTOR>"
        )
    return "\n".join([*parts, "</GVX>"])


def _elements(names, values):
    return "".join(f"<{name}>{value}</{name}>" for name, value in zip(names, values, strict=True))


def g_file():
    lines = ["AXX2019121620191217"]
    serial = {name: f"{number:04}" for number, name in enumerate(PLACES, 1)}
    for start, end in LINES:
        lines.append(f"B201912162100201912162300 1{'':24}34")
        numbers = "".join(f"{d * 1e4:11.0f}{s * 1e4:5.0f}" for d, s in zip(vector(start, end), SIGMAS, strict=True))
        lines.append(f"C{serial[start]}{serial[end]}{numbers}")
        pairs = zip([(1, 2), (1, 3), (2, 3)], CORRELATIONS, strict=True)
        lines.append("D" + "".join(f"{row:3}{column:3}{value * 1e7:9.0f}" for (row, column), value in pairs))
    return "\n".join(lines)


def _packed(degrees):
    """Degrees as D.MMSSsssss, without the sign."""
    minutes, seconds = divmod(round(abs(degrees) * 3600 * 1e5), 60 * 10**5)
    return f"{minutes // 60}.{minutes % 60:02}{seconds:07}"


def b_file():
    lines = ["000010*10*A SIMULATED PROJECT", "000020*13*NORTH AMERICAN DATUM-83"]
    for number, (name, (latitude, longitude, height)) in enumerate(PLACES.items(), 1):
        position = f"{_packed(latitude)}S0{_packed(longitude)}W".replace(".", "")
        lines += [f"000100*80*{number:04}{name:30}{position}", f"000110*86*{number:04}{'':31}{height * 1000:7.0f}"]
    return "\n".join(lines)


def a_file():
    latitude, longitude, height = PLACES["BASE"]
    position = f"{_packed(latitude)}S0{_packed(longitude)}W".replace(".", "")
    return f"**control\nCC        0001  0.10  0.20  0.30{'':12}{position}{height * 1000:7.0f}E\nDD3\nVS   1.000   1.000"


def pos(start="BASE", end="MK01", quality=1):
    roots = np.sign(COVARIANCE) * np.sqrt(np.abs(COVARIANCE))
    errors = joined(roots[[0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]], form=".9f")
    return (
        f"% program   : RTKLIB\n% inp file  : C:\\obs\\{end}3500.19o\n% inp file  : {start}3500.19o\n"
        "% pos mode  : Static\n% antenna1  : (0.0 0.0 1.5)\n% antenna2  : (0.0 0.0 1.2)\n"
        f"% ref pos   : {joined(XYZ[start])}\n%  GPST x-ecef(m) y-ecef(m) z-ecef(m) Q ns sdx(m) age(s) ratio\n"
        f"2019/12/16 21:00:00 {joined(XYZ[end] + 0.3)} 2 7 1 1 1 0 0 0 0 0\n"
        f"2019/12/16 23:00:00 {joined(XYZ[end])} {quality} 7 {errors} 0.0 99.9\n"
    )


def jobxml():
    parts = ["<JOBFile><FieldBook>"]
    for name, place in PLACES.items():
        parts += [
            f"<PointRecord ID='k{name}'><Name>{name}</Name><Method>FromBase</Method><WGS84>"
            f"{_elements(['Latitude', 'Longitude', 'Height'], place)}</WGS84></PointRecord>",
            f"<AntennaRecord ID='a{name}'><MeasuredHeight>9</MeasuredHeight>"
            f"<ReducedHeight>{ANTENNAS[name]}</ReducedHeight></AntennaRecord>",
            f"<ReferenceRecord ID='r{name}'><AntennaID>a{name}</AntennaID></ReferenceRecord>",
        ]
    for start, end in LINES:
        deltas = _elements(["DeltaX", "DeltaY", "DeltaZ"], antenna(end) - antenna(start))
        errors = _elements([f"VCV{pair}" for pair in ("xx", "xy", "xz", "yy", "yz", "zz")], UPPER)
        parts.append(
            f"<PointRecord ID='{start}{end}'><Name>{end}</Name><Method>GpsStaticObservation</Method>"
            f"<SurveyMethod>Fix</SurveyMethod><ECEFDeltas>{deltas}</ECEFDeltas><RTK_Base>{start}</RTK_Base>"
            f"<ReferenceRecordID>r{start}</ReferenceRecordID><AntennaID>a{end}</AntennaID>"
            f"<QualityControl2><ErrorScale>0.01</ErrorScale>{errors}</QualityControl2></PointRecord>"
        )
    return "\n".join([*parts, "</FieldBook></JOBFile>"])


def rw5():
    """The job is in feet, which applies to the rover's height but not to the base's or to the vector."""
    lines = ["JB,NMSIMULATED", "MO,AD0,UN0,SF1.0,EC0,EO0.0,AU0"]
    xx, xy, xz, yy, yz, zz = UPPER
    for start, end in LINES:
        latitude, longitude, height = PLACES[start]
        dx, dy, dz = antenna(end) - antenna(start)
        lines += [
            f"BP,PN{start},LA-{_packed(latitude)},LN-{_packed(longitude)},EL{height + ANTENNAS[start]},"
            f"AG{ANTENNAS[start] - 0.1},PA0.1,ATAPC",
            f"LS,HR{ANTENNAS[end] / 0.3048}",
            f"GPS,PN{end},LA-33.0,LN-70.0,EL500.0",
            "G0,2019/12/16 21:00:00",
            f"G1,BP{start},PN{end},DX{dx},DY{dy},DZ{dz}",
            f"G2,VX{xx:.8f},VY{yy:.8f},VZ{zz:.8f}",
            f"G3,XY{xy:.8f},XZ{xz:.8f},YZ{yz:.8f}",
            "--HSDV:0.01, VSDV:0.02, STATUS:FIXED, SATS:9",
        ]
    return "\n".join(lines)


JOBS = {
    "tdef": [tdef()],
    "ski": [ski()],
    "gvx": [gvx()],
    "ngs": [g_file(), b_file()],
    "pos": [pos(*line) for line in LINES],
    "jobxml": [jobxml()],
    "rw5": [rw5()],
}
