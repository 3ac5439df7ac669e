"""Read NGS's GNSS Vector Exchange (GVX). It is in metres and decimal degrees, and its vectors run from mark to mark."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from setka.fieldbook.accounting import Lost, Unused
from setka.fieldbook.geodetic import Cluster
from setka.fieldbook.recorder import Damaged, Recorder
from setka.formats.gnss.vectors import (
    FLOAT_SOLUTION,
    add_start_position,
    add_vector,
    geocentric,
    require_baseline,
    required_numbers,
    symmetric,
)
from setka.formats.intake import Intake
from setka.formats.raw.fields import strictly
from setka.formats.registry import Source
from setka.formats.safe_xml import xml_source
from setka.formats.xml_tree import Element, parse_tree
from setka.network.correlation import LARGEST_GROUP, is_positive_definite
from setka.network.kinds import Kind
from setka.support.arrays import Floats
from setka.units import deg

_DESCRIPTIONS = ("SOURCE_DATA", "PROJECT_INFORMATION", "EQUIPMENT", "SURVEY_SETUP")
_READING_ORDER = ("REFERENCE_SYSTEM", "POINT", "GNSS_VECTOR", "SESSION")  # Each refers to those before it.


class _Vector(NamedTuple):
    line: int
    start: str
    end: str
    components: Floats
    covariance: Floats


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "NGS GVX")
    root = parse_tree(xml_source(source.data, source.name, intake.encoding, intake.reading.notes), source.name)
    reader = _Reader(book, intake)
    rank = {name: place for place, name in enumerate(_READING_ORDER)}
    elements = sorted(root.children, key=lambda element: rank.get(element.name, -1))
    book.read_records(((element.line, element) for element in elements), strictly(reader.record))
    reader.add_single_vectors()


class _Reader:
    def __init__(self, book: Recorder, intake: Intake) -> None:
        self._book = book
        self._intake = intake
        self._frames: dict[str, str] = {}
        self._points: dict[str, Element] = {}
        self._vectors: dict[str, _Vector] = {}  # those that no session has taken yet

    def record(self, element: Element) -> str:
        """Read one child of the root, and return what kind of record it was."""
        if element.name in _DESCRIPTIONS:
            return Unused("description")
        if element.name == "REFERENCE_SYSTEM":
            self._frames[element.text_at("ID")] = element.text_at("NAME")
            return "frame"
        readers = {"POINT": self._point, "GNSS_VECTOR": self._vector, "SESSION": self._session}
        if element.name not in readers:
            return self._book.not_read(f"the elements <{element.name[:40]}>")
        return readers[element.name](element)

    def _label(self, frame_id: str, epoch: str) -> None:
        if frame_id and frame_id not in self._frames:
            raise Damaged(f"no REFERENCE_SYSTEM has the ID '{frame_id[:40]}'")
        number = self._intake.reading.label_number(self._frames.get(frame_id, ""), epoch)
        self._book.geodetic.label([self._book.line], number)

    def _point(self, point: Element) -> str:
        """Read one occupation of a mark. Its position is a start value."""
        if point.text_at("ID") in self._points:
            raise Damaged("an earlier POINT has the same ID")
        self._points[point.text_at("ID")] = point
        fields = ("LATITUDE", "LONGITUDE", "ELLIPSOIDAL_HEIGHT")
        texts = [point.text_at(f"COORDINATES/GEODETIC_COORDINATES/{name}") for name in fields]
        latitude, longitude, height = required_numbers(texts, 3, "latitude, longitude and height")
        add_start_position(self._book, point.text_at("NAME"), geocentric(latitude * deg, longitude * deg, height))
        self._label(point.text_at("COORDINATES/REFERENCE_SYSTEM_ID"), point.text_at("COORDINATES/EPOCH"))
        return "station"

    def _vector(self, vector: Element) -> str:
        """Read a vector. It is kept back until the sessions have been read."""
        ends = [self._points.get(vector.text_at(f"{end}_POINT_ID")) for end in ("INITIAL", "TERMINAL")]
        start, end = ends
        if start is None or end is None:
            raise Damaged("no POINT has the ID of one of its ends")
        if vector.text_at("ID") in self._vectors:
            raise Damaged("an earlier GNSS_VECTOR has the same ID")
        components = required_numbers([vector.text_at(f"ECEF_DELTAS/D{axis}") for axis in "XYZ"], 3, "vector")
        texts = [vector.text_at(f"CORRELATION_MATRIX/{name}") for name in ("SDX", "SDY", "SDZ", "PXY", "PXZ", "PYZ")]
        *sigmas, xy, xz, yz = required_numbers(texts, 6, "sigmas and correlations")
        if min(sigmas) < 0:
            raise Damaged("one of its sigmas is negative")
        covariance = symmetric(1, xy, xz, 1, yz, 1) * np.outer(sigmas, sigmas)
        require_baseline(start.text_at("NAME"), end.text_at("NAME"), components)
        if end.text_at("POINT_TYPE") == "Float":
            self._book.note(FLOAT_SOLUTION)
        elif end.text_at("POINT_TYPE") == "Code":
            self._book.note("the baseline is a code solution, which is worse than a float one")
        epoch = vector.text_at("OBSERVATION_TIME/START")[:10]
        self._label(vector.text_at("QUALITY_CONTROL/ORBIT/REFERENCE_SYSTEM_ID"), epoch)
        self._vectors[vector.text_at("ID")] = _Vector(
            self._book.line, start.text_at("NAME"), end.text_at("NAME"), components, covariance
        )
        return "vector"

    def _session(self, session: Element) -> str:
        """Join the vectors that a session correlates into a cluster."""
        blocks: dict[tuple[str, str], Floats] = {}
        for matrix in session.all("CROSS_CORRELATION_MATRIX"):
            if matrix.attributes.get("ORDER", "XYZ") != "XYZ":
                raise Damaged("its correlations must have the ORDER XYZ")
            for block in matrix.all("CCM_BLOCK"):
                pair = block.attributes.get("VECTOR_ID_ROW", ""), block.attributes.get("VECTOR_ID_COL", "")
                if pair[0] == pair[1] or not all(name in self._vectors for name in pair):
                    raise Damaged(f"the block on line {block.line} does not name two vectors of this session")
                texts = block.text_at("CORRELATIONS").split(",")
                blocks[pair] = required_numbers(texts, 9, f"correlations on line {block.line}").reshape(3, 3)
        names = list(dict.fromkeys(name for pair in blocks for name in pair))
        if not names or self._book.excluded:
            return Unused("session without correlations")
        if 3 * len(names) > LARGEST_GROUP:
            raise Damaged(f"it is over the limit of {LARGEST_GROUP // 3:,} vectors")
        covariance = self._session_covariance(names, blocks)
        lines, starts, ends, components, _ = map(list, zip(*(self._vectors.pop(name) for name in names), strict=True))
        kinds = (Kind.ECEF_DX, Kind.ECEF_DY, Kind.ECEF_DZ)
        self._book.geodetic.clusters.append(Cluster(lines, starts, ends, kinds, np.array(components), covariance))
        return "session"

    def _session_covariance(self, names: list[str], blocks: dict[tuple[str, str], Floats]) -> Floats:
        """The covariance matrix of a session. Some writers swap the rows and the columns of the blocks."""
        covariance = block_diag(*(self._vectors[name].covariance for name in names))
        sigmas = np.sqrt(covariance.diagonal())
        rows = {name: 3 * place + np.arange(3) for place, name in enumerate(names)}
        for is_swapped in (False, True):
            for (first, second), block in blocks.items():
                entries = (block.T if is_swapped else block) * np.outer(sigmas[rows[first]], sigmas[rows[second]])
                covariance[np.ix_(rows[first], rows[second])] = entries
                covariance[np.ix_(rows[second], rows[first])] = entries.T
            if is_positive_definite(covariance):
                if is_swapped:
                    self._book.note("the session's blocks are possible only with rows and columns swapped, as is done")
                return np.asarray(covariance)
        raise Damaged("the session's covariance matrix is not positive definite")

    def add_single_vectors(self) -> None:
        """Add the vectors that belong to no session."""
        for line, start, end, components, covariance in self._vectors.values():
            kind = add_vector(self._book, start, end, components, covariance, line)
            if isinstance(kind, Lost):
                self._book.lose("vector", kind, 1, line)
