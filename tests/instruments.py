"""Sights and lines of levels, written as each instrument would. Shares no code with Setka."""

import itertools
import math

US_FOOT = 1200 / 3937


def setups(sights):
    return [list(own) for _, own in itertools.groupby(sights, lambda sight: (sight.station, sight.set))]


def packed(angle, digits=1):
    whole = round(math.degrees(angle) * 3600 * 10**digits)
    minutes, seconds = divmod(whole, 60 * 10**digits)
    return f"{minutes // 60}.{minutes % 60:02}{seconds:0{2 + digits}}"


def word(head, value, width=16):
    sign = "-" if isinstance(value, int) and value < 0 else "+"
    return f"{head}{sign}{str(value).lstrip('-').rjust(width, '0')} "


def gsi(sights, width=16, code=None):
    """GSI-16 in gon and 0.1 mm; GSI-8 in DDDMMSSs. With a `code`, a code block names each station."""
    lines = []

    def add(index, name, *words):
        head = word(f"{index}{(len(lines) + 1) % 10_000:04}", name, width)
        lines.append("*" * (width == 16) + head + "".join(word(*own, width) for own in words))

    def angle(index, value):
        if width == 16:
            return f"{index}.322", round(value / math.pi * 200e5)
        return f"{index}.324", int(packed(value).replace(".", ""))

    for own in setups(sights):
        if code:
            add(41, code, ("42....", own[0].station), ("43....", round(own[0].hi * 1e3)))
        else:
            add(11, own[0].station, ("84..10", 0), ("85..10", 0), ("86..10", 0), ("88..10", round(own[0].hi * 1e3)))
        for s in own:
            lengths = ("31..06", round(s.slope * 1e4)), ("87..10", round(s.ht * 1e3))
            add(11, s.target, angle(21, s.direction), angle(22, s.zenith), *lengths)
    return "\r\n".join(lines) + "\r\n"


def sdr(sights, names=16, numbers=16):
    def record(head, texts, values):
        fields = (" " * numbers if own is None else f"{own:<{numbers}.{min(numbers - 5, 7)}f}" for own in values)
        return head + "".join(text.rjust(names) for text in texts) + "".join(fields)

    lines = [f"00NMSDR{33 if names == 16 else 20} V04-04.02     06-FEB-21 08:36 113111"]
    for own in setups(sights):
        lines.append(record("02TP", [own[0].station], [None, None, None, own[0].hi]))
        for s in own:
            readings = s.slope, math.degrees(s.zenith), math.degrees(s.direction)
            lines += [
                record("03NM", [], [s.ht]),
                record(f"09F{1 + (s.zenith > math.pi)}", [s.station, s.target], readings),
            ]
    return "\n".join(lines) + "\n"


def m5_text(records):
    def value(tag="", text="", unit=""):
        return f"{tag:<2} {text:>14} {unit:<4}"

    return "".join(
        f"For M5|Adr {number:5}|{kind:<3} {text:<27}|"
        + "".join(value(*own) + "|" for own in [*values, (), (), ()][:3])
        + " \n"
        for number, (kind, text, *values) in enumerate(records, 1)
    )


def m5(sights):
    records = [("TI", "START", ("20", "1"), ("21", "11"), ("22", "16"))]
    for own in setups(sights):
        zeros = [(axis, "0.000", "m") for axis in "YXZ"]
        records += [("TI", "KN STAT"), ("PI1", f"{'S':>11}{own[0].station:>16}", *zeros), ("TI", "POLAR")]
        for s in own:
            readings = (
                ("SD", f"{s.slope:.4f}", "m"),
                ("Hz", packed(s.direction), "DMS"),
                ("V1", packed(s.zenith), "DMS"),
            )
            records.append(("TI", "INPUT", ("th", f"{s.ht:.3f}", "m"), ("ih", f"{s.hi:.3f}", "m")))
            records.append(("PI1", f"{s.target:>27}", *readings))
    return m5_text(records)


def rw5(sights):
    lines = ["JB,NMJOB,DT01-02-2020,TM10:00:00", "MO,AD0,UN2,SF1.00000000,EC0,EO0.0,AU0"]
    for own in setups(sights):
        lines += [f"OC,OP{own[0].station},N 0.0,E 0.0,EL0.0,--set, up", f"LS,HI{own[0].hi / US_FOOT:.5f}"]
        lines.append(f"BK,OP{own[0].station},BP{own[0].target},BS,BC{packed(own[0].direction)}")
        for s in own:
            readings = f"AR{packed(s.direction)},ZE{packed(s.zenith)},SD{s.slope / US_FOOT:.4f}"
            lines += [f"LS,HR{s.ht / US_FOOT:.5f}", f"SS,OP{s.station},FP{s.target},{readings},--nail"]
    return "\n".join(lines) + "\n"


def nikon(sights):
    lines = ["CO,Nikon RAW data format V2.00", "CO,Dist Units: Metres", "CO,Angle Units: DDDMMSS", "CO,Zero VA: Zenith"]
    for own in setups(sights):
        lines.append(f"ST,{own[0].station},,{own[0].target},,{own[0].hi},0.0000,{packed(own[0].direction)}")
        lines += [f"SS,{s.target},{s.ht},{s.slope:.4f},{packed(s.direction)},{packed(s.zenith)},10:00:00," for s in own]
    return "\n".join(lines) + "\n"


def jobxml(sights, ppm=20.0, prism=-0.03):
    def record(kind, number, **fields):
        return f'<{kind} ID="{number}">' + "".join(f"<{k}>{v}</{k}>" for k, v in fields.items()) + f"</{kind}>"

    lines, ids = [record("AtmosphereRecord", 0, PPM=ppm)], itertools.count(1)
    for own in setups(sights):
        station = {"StationName": own[0].station, "TheodoliteHeight": own[0].hi, "AtmosphereID": 0}
        lines.append(record("StationRecord", at := next(ids), **station))
        for s in own:
            lines.append(record("TargetRecord", target := next(ids), PrismConstant=prism, TargetHeight=s.ht))
            circle = (
                f"<HorizontalCircle>{math.degrees(s.direction)}</HorizontalCircle>"
                f"<VerticalCircle>{math.degrees(s.zenith)}</VerticalCircle>"
                f"<EDMDistance>{(s.slope - prism) / (1 + ppm * 1e-6)}</EDMDistance>"
            )
            lines.append(record("PointRecord", next(ids), Name=s.target, Circle=circle, StationID=at, TargetID=target))
    return '<?xml version="1.0"?>\n<JOBFile><FieldBook>\n' + "\n".join(lines) + "\n</FieldBook></JOBFile>\n"


TOTAL_STATIONS = {
    "GSI-16": gsi,
    "GSI-8": lambda sights: gsi(sights, 8, code=21),
    "SDR33": sdr,
    "SDR2x": lambda sights: sdr(sights, 4, 10),
    "M5": m5,
    "RW5": rw5,
    "Nikon": nikon,
    "JobXML": jobxml,
}


def staff_readings(line):
    """A line is a list of (name, height). Each sight is 25 m long."""
    for (behind, below), (ahead, above) in itertools.pairwise(line):
        yield behind, 1.5 + (above - below) / 2, ahead, 1.5 - (above - below) / 2, above


def gsi_levels(lines):
    """Back, fore, fore, back."""
    rows = []
    for line in lines:
        rows += [
            word("410001", "?......2", 8),
            word("110001", line[0][0], 8) + word("83..58", round(line[0][1] * 1e5), 8),
        ]
        for count, (behind, back, ahead, fore, height) in enumerate(staff_readings(line), 1):
            for index, name, reading in (
                (331, behind, back),
                (332, ahead, fore),
                (336, ahead, fore),
                (335, behind, back),
            ):
                rows.append(
                    word("110001", name, 8)
                    + word("32...8", 2_500_000, 8)
                    + word(f"{index}.08", round(reading * 1e5), 8)
                )
            rows.append(
                word("110001", ahead, 8) + word("574..8", count * 5_000_000, 8) + word("83..08", round(height * 1e5), 8)
            )
    return "\n".join(rows) + "\n"


def dini(lines):
    records = []
    for number, line in enumerate(lines, 1):

        def at(name, *values, kind="KD1", number=number):
            return kind, f"{name:>8}{number:>19}", *values

        records += [
            ("TO", f"Start-Line         BF{number:>6}"),
            at(line[0][0], (), (), ("Z", f"{line[0][1]:.5f}", "m")),
        ]
        for behind, back, ahead, fore, height in staff_readings(line):
            for tag, name, reading in (("Rb", behind, back), ("Rf", ahead, fore)):
                records.append(at(name, (tag, f"{reading:.5f}", "m"), ("HD", "25.00", "m")))
            records.append(at(ahead, (), (), ("Z", f"{height:.5f}", "m")))
        records += [at(line[-1][0], ("Db", "0.00", "m"), kind="KD2"), ("TO", f"End-Line{number:>19}")]
    return m5_text(records)
