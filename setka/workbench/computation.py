"""Compute a state as the command line would, and answer the page's questions about it. This runs in the worker."""

import io
import tempfile
import zipfile
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from setka.adjustment import run
from setka.adjustment.result import Result
from setka.formats.job import Job
from setka.formats.reading import opened_job, read_opened_job
from setka.formats.registry import Source, format_of
from setka.network.kinds import FLAT_KIND, Kind, Role
from setka.network.network import Network, network_from
from setka.network.sigmas import SIGMA_FLAGS
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.options.instrument import INSTRUMENT_OPTIONS
from setka.options.merging import FLAG_OPTIONS
from setka.options.values import Repeated
from setka.planning.requirements import Tolerances
from setka.planning.tolerances import unadjusted_closures
from setka.report import from_flags
from setka.report.adjustment import Assessment, assess, result_document
from setka.report.closures import closures_document
from setka.report.files import RESULT_EXTENSIONS, input_files, write_result
from setka.support.errors import InputError, SetkaError, TooLargeError, UnsolvableError
from setka.workbench.folder import stamp_of
from setka.workbench.inspection import Inspector
from setka.workbench.remedies import remedies_in
from setka.workbench.state import PLAN_FILE, State
from setka.workbench.views import Summary, document_view, map_view

SHOWN_ROWS = 100  # of each table; any other row is found through its point
_MOST_MESSAGES = 40


class Computation:
    """Keeps the files as they were last read, and the last result."""

    def __init__(self) -> None:
        self._sources: dict[Path, Source] = {}
        self._formats: dict[Path, str] = {}
        self._stamps: dict[str, tuple[int, int] | None] = {}
        self._inspector: Inspector | None = None
        self._outcome: tuple[Result, Assessment] | None = None
        self._summaries: dict[bool, Summary] = {}  # of the last adjustment and the last design

    def compute(self, state: State, reread: bool) -> dict[str, Any]:
        """Read, adjust and report. An error of the job becomes part of the view, like any other outcome."""
        if reread:
            self._sources.clear()
            self._formats.clear()
            self._stamps.clear()
        self._inspector = self._outcome = None
        job = state.current_job
        if state.is_empty:  # The next job has nothing to do with the last one.
            self._summaries.pop(state.is_planning, None)
        view: dict[str, Any] = {"files": [self._file(path) for path in job.files], "errors": [], "warnings": []}
        try:
            if not state.is_empty:
                self._fill(view, state)
        except SetkaError as error:
            view["errors"] = str(error).splitlines() if isinstance(error, InputError) else [str(error)]
        except MemoryError:
            view["errors"] = ["not enough memory for this job"]
        for key in ("errors", "warnings", "findings"):
            view[key] = _messages(view.get(key, []), state)
        in_use = {*map(str, job.files), *view.pop("read", ())}
        stamps = {name: stamp for name, stamp in self._stamps.items() if name in in_use}
        return view | {"stamps": stamps}

    def _source(self, path: Path) -> Source:
        """A file as it was first read. Exclusions name its lines, so it is read again only when the user says so."""
        if path not in self._sources:
            self._stamps[str(path)] = stamp_of(path)
            job, sources = opened_job([path], None)
            if job.name or len(sources) != 1 or path.is_dir():
                raise InputError(f"{path}: a job lists files, and no folder or other job file")
            self._sources[path] = sources[0]
        return self._sources[path]

    def _file(self, path: Path) -> dict[str, str]:
        try:
            if path not in self._formats:
                self._formats[path] = format_of(self._source(path)).name
            return {"name": str(path), "format": self._formats[path]}
        except InputError:
            return {"name": str(path), "format": "not read"}

    def _fill(self, view: dict[str, Any], state: State) -> None:
        """Add to the view step by step, so that it keeps what was known when a step fails."""
        job = state.current_job
        sources = list(map(self._source, job.files))
        if state.is_planning and (state.plan.points or state.plan.sights):
            sources.append(Source(PLAN_FILE, state.plan.as_text().encode()))
        tables = read_opened_job(lambda: (job, list(sources)), {}).tables
        view["read"] = [name for name in input_files(tables.files) if Path(name).is_file() and name != PLAN_FILE]
        for name in view["read"]:
            self._stamps.setdefault(name, stamp_of(Path(name)))
        self._inspector = Inspector(tables, None, job.flags, sources)
        network = network_from(tables)
        options = from_flags.options_of(network, {})
        view["warnings"] = tables.warnings(options)
        view["missing"] = _missing_sigmas(tables, options)
        from_flags.refuse_flags_without_effect(options, job.flags, tables)
        arguments = _arguments(state.command, job)
        tolerances = from_flags.tolerances_of(arguments, network)
        presentation = from_flags.presentation_of(arguments)

        try:
            result = (run.design if state.is_planning else run.adjust)(network, options)
        except UnsolvableError as failure:
            if not state.is_planning and not isinstance(failure, TooLargeError):
                view |= _closures_view(network, options, tolerances)
            raise
        assessment = assess(result, tolerances, arguments.point, presentation)
        # The workbench speaks English. The language applies to what is downloaded.
        in_english = replace(assessment, presentation=replace(presentation, language="en"))
        document = result_document(result, in_english, SHOWN_ROWS)
        summary = Summary(result)
        earlier = self._summaries.get(result.planned)
        view |= document_view(document) | {"findings": document.findings, "warnings": document.warnings, "missing": []}
        view |= {"map": map_view(result), "changes": summary.changes_since(earlier) if earlier else None}
        view["suspects"] = _suspects(result)
        self._summaries[result.planned] = summary
        self._inspector = Inspector(tables, result, job.flags, sources)
        self._outcome = result, assessment

    def inspect(self, points: list[str], row: int) -> dict[str, Any]:
        if self._inspector is None:
            raise InputError("the job has not been read")
        return self._inspector.of_observation(row) if row >= 0 else self._inspector.of_points(points)

    def download(self, extension: str) -> tuple[str, bytes]:
        """The name and the content of a report. Several tables come as one archive."""
        if self._outcome is None or extension not in RESULT_EXTENSIONS:
            raise InputError("there is no such report to download")
        result, assessment = self._outcome
        stem = "design" if result.planned else "adjustment"
        # The writers need a folder, and the workbench writes in none but its own.
        try:
            with tempfile.TemporaryDirectory(prefix=".setka-", dir=".") as folder:
                files = write_result(result, assessment, Path(folder, stem + extension))
                if len(files) == 1:
                    return files[0].name, files[0].read_bytes()
                packed = io.BytesIO()
                with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
                    for file in files:
                        archive.write(file, file.name)
                return f"{stem}.zip", packed.getvalue()
        except OSError as error:
            raise InputError(f"the workbench cannot write in its folder: {error.strerror}") from None
        except InputError as error:
            raise InputError(str(error).rpartition(stem + extension + ": ")[2]) from None


def _arguments(command: str, job: Job) -> Namespace:
    """The arguments that the command line has after it has read this job."""
    defaults: dict[str, Any] = {
        name: [] if isinstance(declared.type, Repeated) else None for name, declared in FLAG_OPTIONS.items()
    }
    return Namespace(**defaults | job.flags, command=command, job_standards=job.standards)


def _missing_sigmas(tables: Tables, options: Options) -> list[str]:
    """The options that would give sigmas to the observations that have none."""
    observations = tables.observations
    lacks_sigma = np.isnan(observations.sigma) & (observations.instrument < 0) & (observations.role == Role.MEASURED)
    kinds = set(np.unique(FLAT_KIND[observations.kind[lacks_sigma]]).tolist())
    if Kind.ZENITH in kinds:  # It takes the sigma of directions unless it has its own.
        kinds.add(Kind.DIRECTION)
    flags = [flag for kind, flag in SIGMA_FLAGS.items() if kind in kinds and kind != Kind.ZENITH]
    names = dict.fromkeys(flag[2:].partition(",")[0].replace("-", "_") for flag in flags)
    instrument = options.instrument
    return [name for name in names if getattr(instrument, next(iter(INSTRUMENT_OPTIONS[name].parts)), None) is None]


def _closures_view(network: Network, options: Options, tolerances: Tolerances) -> dict[str, Any]:
    with suppress(SetkaError):
        if document := closures_document(unadjusted_closures(network, options, tolerances), SHOWN_ROWS):
            return document_view(document) | {"findings": document.findings}
    return {}


def _suspects(result: Result) -> list[int]:
    """The rows of the suspect observations, the worst first."""
    observations = result.observations
    rows = np.flatnonzero(observations.suspect)
    return list(rows[np.argsort(-np.abs(observations.w[rows]), kind="stable")][:SHOWN_ROWS].tolist())


def _messages(texts: list[str], state: State) -> list[dict[str, Any]]:
    shown = list(texts[:_MOST_MESSAGES])
    if len(texts) > _MOST_MESSAGES:
        shown.append(f"… and {len(texts) - _MOST_MESSAGES:,} more")
    return [{"text": text, "remedies": remedies_in(text, state.command, state.current_job.flags)} for text in shown]
