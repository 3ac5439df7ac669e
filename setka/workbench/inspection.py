"""The details of the point or the observation that the user has chosen, with its lines in the source file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.fieldbook.choices import Place, parse_places
from setka.formats.exports.result_tables import point_table
from setka.formats.registry import Source, format_of
from setka.formats.text import decode, read_bytes
from setka.network.kinds import ANGULAR, Kind, Role
from setka.network.tables import Tables
from setka.report.document import figure
from setka.support.arrays import Indices
from setka.support.errors import InputError
from setka.units import arcsec, mm

_MOST_OBSERVATIONS = 60
_CONTEXT = 2  # lines before and after
_LONGEST_LINE = 300


class Inspector:
    """Answers questions about a job that has been read, and about its result if it has one."""

    def __init__(
        self, read: Tables, result: Result | None, flags: Mapping[str, Any], sources: Sequence[Source]
    ) -> None:
        self._result = result
        self._tables = adjusted_network(result).tables if result else read
        self._excluded = parse_places(flags.get("exclude", ()))
        self._encoding = flags.get("encoding")
        self._sources = {source.name: source for source in sources}

    def of_points(self, names: Sequence[str]) -> dict[str, Any]:
        """One point with its observations, or the observations between the points of a line or a route."""
        tables = self._tables
        observations = tables.observations
        numbers = tables.points.locate(list(dict.fromkeys(names)))
        is_at = [np.isin(ends, numbers) for ends in observations.ends]
        chosen = np.any(is_at, axis=0) if len(numbers) == 1 else is_at[0] & (is_at[1] | is_at[2])
        details: dict[str, Any] = {"points": list(names), "observations": self._listed(np.flatnonzero(chosen))}
        if len(numbers) == 1:
            point = int(numbers[0])
            is_own = (observations.start == point) & (observations.end < 0) & (observations.role != Role.OFF)
            is_own &= observations.kind != Kind.PRIOR
            details["is_control"] = bool(tables.points.fixed[point].any() or is_own.any())
            details["description"] = tables.descriptions.get(names[0], "")
            details["figures"] = self._figures_of(names[0])
        return details

    def _figures_of(self, name: str) -> list[tuple[str, str]]:
        if self._result is None:
            return []
        table = point_table(self._result, self._tables.points.locate(name))
        unit = self._tables.settings.length_unit
        return [
            (
                axis,
                f"{table[axis][0]:.4f} {unit}" + (f" ± {sigma:.1f} mm" if (sigma := table[f"s{axis}"][0]) > 0 else ""),
            )
            for axis in "xyz"
            if not np.isnan(table[axis][0])
        ]

    def _listed(self, rows: Indices) -> list[dict[str, Any]]:
        """A line for each of these observations, the most suspect first."""
        if self._result is not None:
            observations = self._result.observations
            rows = rows[
                np.argsort(
                    -np.where(observations.used[rows], np.nan_to_num(np.abs(observations.w[rows])), 1e99), kind="stable"
                )
            ]
        return [self._summary(row) for row in rows[:_MOST_OBSERVATIONS].tolist()]

    def _summary(self, row: int) -> dict[str, Any]:
        """An observation's label, its figures as text, and whether it is suspect or left out."""
        summary = {"row": row, "label": self._tables.label(row), "figures": "", "state": ""}
        if self._result is None:
            return summary
        observations = self._result.observations
        size, unit = (arcsec, "″") if ANGULAR[self._tables.observations.kind[row]] else (mm, " mm")
        figures = {
            "v": (text := figure(observations.residual[row] / size, "+.1f")) and text + unit,
            "w": figure(observations.w[row], ".1f"),
            "r": figure(observations.redundancy[row], ".2f"),
        }
        state = "suspect" if observations.suspect[row] else "" if observations.used[row] else "left-out"
        return summary | {
            "figures": ", ".join(f"{name} {text}" for name, text in figures.items() if text),
            "state": state,
        }

    def of_observation(self, row: int) -> dict[str, Any]:
        """An observation with its source, and the places that would exclude it alone or with its whole set-up."""
        tables = self._tables
        observations = tables.observations
        if not 0 <= row < len(observations):
            raise InputError("that observation is no longer in the job")
        ends = [int(each[row]) for each in (observations.back, observations.start, observations.end) if each[row] >= 0]
        details = self._summary(row) | {
            "points": tables.points.ids[ends].tolist(),
            "station": tables.points.ids[observations.start[row]],
        }
        file = int(observations.file[row])
        if file < 0 or not observations.line[row]:
            return details
        name = tables.files[file]
        line = int(observations.line[row])
        details |= {"place": self._place(name, line, line), "source": self._lines_around(name, line)}
        if observations.last_line[row] > line:
            details["note"] = "This is a mean of several readings. Excluding it leaves out only the first of them."
        if len(setup := self._rows_of_setup(row)):
            lines = np.concatenate([observations.line[setup], observations.last_line[setup]])
            first = int(lines[lines > 0].min())
            last = int(lines.max())
            in_range = (observations.file == file) & (observations.line >= first) & (observations.line <= last)
            # A range that holds sights from elsewhere would take those along.
            if last > first and (observations.start[in_range] == observations.start[row]).all():
                details["setup"] = self._place(name, first, last)
        return details

    def _rows_of_setup(self, row: int) -> Indices:
        """The observations of the same set-up or, in a table that has none, the run of those from the same station."""
        observations = self._tables.observations
        in_file = observations.file == observations.file[row]
        if observations.setup[row] >= 0:
            return np.flatnonzero(in_file & (observations.setup == observations.setup[row]))
        run = np.cumsum(np.diff(observations.start, prepend=-1) != 0)
        return np.flatnonzero(in_file & (run == run[row]) & (observations.end >= 0))

    def _place(self, name: str, first: int, last: int) -> dict[str, Any]:
        is_excluded = any(each.in_file(name) and each.first <= first and last <= each.last for each in self._excluded)
        return {"text": str(Place(name, first, last)), "is_excluded": is_excluded}

    def _lines_around(self, name: str, line: int) -> list[tuple[int, str, bool]]:
        """The numbered lines around one, with that one marked. A workbook or a stream of fields has none."""
        try:
            source = self._sources.get(name) or Source(name, read_bytes(Path(name)))
            if format_of(source).name == "Topcon GTS-6":
                return []
            text = decode(source.data, name, self._encoding, [])
        except InputError:
            return []
        last = line + _CONTEXT
        lines = re.split(r"\r*\n|\r", text, maxsplit=last)[:last]
        first = max(line - _CONTEXT, 1)
        return [
            (number, shown[:_LONGEST_LINE], number == line) for number, shown in enumerate(lines[first - 1 :], first)
        ]
