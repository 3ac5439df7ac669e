"""Read and write job files: TOML that lists a job's files, flags and instruments.

Paths are relative to the job file.
"""

import json
import os
import re
import tomllib
from argparse import ArgumentTypeError
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from setka.fieldbook.choices import Place
from setka.formats import limits
from setka.formats.output import write_text
from setka.formats.registry import Source
from setka.formats.text import decode
from setka.network.given import given_names
from setka.network.tables import Tables
from setka.options.declaration import with_british_spelling
from setka.options.instrument import INSTRUMENT_OPTIONS, instrument_from, overridden_instrument
from setka.options.merging import FLAG_OPTIONS, merged
from setka.options.parsing import plain_number
from setka.options.values import NumberOrFile, Repeated, of_type
from setka.planning.standards import standard_from
from setka.support.arrays import Mask
from setka.support.errors import InputError
from setka.support.wording import listing, suggestion

FORMAT = "setka-job"
FORMAT_VERSION = 1
JOB_FLAGS = {name: declared.type.from_job_file for name, declared in FLAG_OPTIONS.items()}
_texts = Repeated().from_job_file
# A path inside an option's value: it has at least one folder, and perhaps a drive letter.
_PATH = re.compile(r"(?:(?<![^@:])[A-Za-z]:(?=[\\/]))?[^@:=\[]*[\\/][^@:=\[]*(?<! )")


@dataclass(frozen=True)
class JobInstrument:
    """An instrument's sigmas apply to the files and groups that it lists. A group overrides a file."""

    name: str
    files: list[str]
    groups: list[str]
    flags: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """The content of a job file. `flags` are by their Python names, with values as a flag gives them."""

    name: str = ""
    files: list[Path] = field(default_factory=list)
    flags: dict[str, Any] = field(default_factory=dict)
    instruments: list[JobInstrument] = field(default_factory=list)
    standards: dict[str, Any] = field(default_factory=dict)  # the job's own, each as its table in TOML


def read(source: Source, encoding: str | None = None) -> Job:
    """Read and check a job file. The files that it lists are not opened here."""
    text = decode(source.data, source.name, encoding, [])
    try:
        content = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source.name}: this is not valid TOML: {str(error)[:200]}") from None
    checker = _Checker(source.name, text)

    if content.pop("format", None) != FORMAT:
        raise InputError(f'{source.name}: a job file starts with format = "{FORMAT}"; --save-job writes one')
    version = content.pop("format_version", None)
    if version != FORMAT_VERSION:
        cause = f"this Setka reads version {FORMAT_VERSION}"
        if isinstance(version, int) and version > FORMAT_VERSION:
            cause = f"it is from a newer Setka; {cause}"
        raise checker.error("format_version", cause)

    tables = dict.fromkeys(("instruments", "standards"), lambda table: of_type(table, dict, "a table"))
    parts = checker.settings(content, "", {"files": _texts, "options": lambda table: table, **tables})
    files = parts.get("files", [])
    if not 0 < len(files) <= limits.MOST_FILES or "\0" in "".join(files):
        raise checker.error("files", f"a job lists from 1 to {limits.MOST_FILES:,} files")
    instruments = _read_instruments(parts.get("instruments", {}), checker)

    folder = Path(source.name).parent
    flags = checker.settings(parts.get("options", {}), "options", JOB_FLAGS)
    if isinstance(flags.get("geoid"), str):
        flags["geoid"] = str(folder / flags["geoid"].replace("\0", ""))
    for name, table in parts.get("standards", {}).items():
        try:
            standard_from(table)
        except ArgumentTypeError as error:
            raise checker.error(f"standards.{name}", error) from None
    return Job(source.name, [folder / name for name in files], flags, instruments, parts.get("standards", {}))


@dataclass(frozen=True)
class _Checker:
    """Checks the tables of a job file. `tomllib` keeps no line numbers, so a key's line is looked up in the text."""

    file: str
    text: str

    def error(self, key: str, cause: object) -> InputError:
        place = self.file
        if match := re.search(rf"(?m)^[ \t\[\"]*{re.escape(key)}\b", self.text):
            line = self.text.count("\n", 0, match.start()) + 1
            place += f", line {line}"
        return InputError(f"{place}: {key[:60]}: {cause}")

    def settings(self, table: Any, key: str, parsers: Mapping[str, Callable[[Any], Any]]) -> dict[str, Any]:
        """The values of the table `key`, by their Python names. `parsers` has a function for each allowed name."""
        if not isinstance(table, dict):
            raise self.error(key, "it must be a table")
        values = {}
        for name, value in table.items():
            python_name = with_british_spelling(name.replace("-", "_"))
            if python_name not in parsers:
                allowed = [allowed_name.replace("_", "-") for allowed_name in parsers]
                raise self.error(name, f"there is no such setting{suggestion(name, allowed)}")
            if python_name in values:
                raise self.error(name, "this setting is given twice")
            try:
                values[python_name] = parsers[python_name](value)
            except ArgumentTypeError as error:
                raise self.error(name, error) from None
        return values


def _read_instruments(tables: dict[str, Any], checker: _Checker) -> list[JobInstrument]:
    parsers = {"files": _texts, "groups": _texts} | {name: JOB_FLAGS[name] for name in INSTRUMENT_OPTIONS}
    instruments: list[JobInstrument] = []
    for name, table in tables.items():
        flags = checker.settings(table, "instruments", parsers)
        files = flags.pop("files", [])
        groups = flags.pop("groups", [])
        if not (files or groups) or len(instruments) >= limits.MOST_FILES:
            raise checker.error(
                "instruments", f"{name[:60]} needs files or groups; a job has up to {limits.MOST_FILES:,}"
            )
        instruments.append(JobInstrument(name, files, groups, flags))
    return instruments


def with_instruments(tables: Tables, job: Job, flags: Mapping[str, Any]) -> Tables:
    """Assign the job's instruments to the observations.

    An instrument takes the sigmas that it does not state from the job's options. Those options also override the
    instruments of a STAR*NET project, and `flags` override everything.
    """
    observations = tables.observations
    instruments = list(tables.instruments)
    if of_job := instrument_from(job.flags):
        instruments = [overridden_instrument(instrument, of_job, given_names(of_job)) for instrument in instruments]
    names = ("",) * len(instruments) + tuple(instrument.name for instrument in job.instruments)

    instrument_of = observations.instrument.copy()
    for by_group in (False, True):  # groups come second, so that they override files
        is_assigned = np.zeros(len(observations), bool)
        for number, listed in enumerate(job.instruments, len(instruments)):
            applies = _observations_of(listed, tables, by_group, job.name)
            if (conflict := applies & is_assigned).any():
                raise InputError(f"{job.name}: {tables.describe(int(conflict.argmax()))} has two instruments")
            instrument_of[applies] = number
            is_assigned = is_assigned | applies

    for listed in job.instruments:
        instrument = instrument_from(merged(flags, listed.flags, job.flags))
        if not instrument:
            raise InputError(f"{job.name}: the instrument {listed.name} has no sigma")
        instruments.append(instrument)
    tables = tables.with_columns(instrument=instrument_of)
    return replace(tables, instruments=tuple(instruments), instrument_names=names)


def _observations_of(instrument: JobInstrument, tables: Tables, by_group: bool, job_name: str) -> Mask:
    """Which observations are in the instrument's groups, or else in its files."""
    observations = tables.observations
    choices = tables.groups if by_group else tables.files
    choice_of = observations.group if by_group else observations.file
    applies = np.zeros(len(observations), bool)
    for name in instrument.groups if by_group else instrument.files:
        if by_group:
            matches = [name == group for group in choices]
        else:
            matches = [Place(name.removeprefix("../")).in_file(file) for file in choices]
        if not any(matches):
            raise InputError(
                f"{job_name}: the instrument {instrument.name} is for '{name}', but there are only {listing(choices)}"
            )
        # The last entry is for the index -1, which means no file.
        applies |= np.array([*matches, False])[choice_of]
    return applies


def write(path: Path, job: Job, flags: Mapping[str, Any], read_files: Sequence[str]) -> None:
    """Write the job, with `flags` overriding its options. `read_files` are all the files that an option may name."""

    def relative(file: str | Path) -> str:
        try:
            return Path(os.path.relpath(file, path.parent)).as_posix()
        except ValueError:  # on another drive
            return Path(file).resolve().as_posix()

    new_paths = {file: relative(file) for file in read_files}
    options = merged(flags, job.flags)
    for name, value in options.items():
        if isinstance(value, list):
            options[name] = [_with_new_path(text, new_paths) for text in value]
        elif isinstance(value, str) and isinstance(FLAG_OPTIONS[name].type, NumberOrFile):
            options[name] = relative(value)
    lines = _lines({"format": FORMAT, "format_version": FORMAT_VERSION, "files": list(map(relative, job.files))})
    lines += ["", "[options]", *_lines(options)]
    for instrument in job.instruments:
        files = [_with_new_path(name, new_paths) for name in instrument.files]
        members = {key: names for key, names in (("files", files), ("groups", instrument.groups)) if names}
        sigmas = {name: value for name, value in instrument.flags.items() if name not in flags}
        lines += ["", f"[instruments.{_toml(instrument.name)}]", *_lines(members | sigmas)]
    for name, table in job.standards.items():
        lines += ["", f"[standards.{_toml(name)}]", *_lines(table)]
    write_text(path, "\n".join(lines) + "\n")


def _with_new_path(text: str, new_paths: Mapping[str, str]) -> str:
    """Replace the path in a text like 'I=H@data/day1.gsi:815'. A file name without a folder is valid anywhere."""

    def rebased(match: re.Match[str]) -> str:
        files = [file for file in new_paths if Place(match[0]).in_file(file)]
        return new_paths[files[0]] if len(files) == 1 else match[0]

    return _PATH.sub(rebased, text)


def _lines(values: Mapping[str, Any]) -> list[str]:
    """The lines 'key = value', with keys spelt as flags are."""
    lines = []
    for name, value in values.items():
        key = name if name == "format_version" else name.replace("_", "-")
        lines.append(f"{key} = {_toml(value)}")
    return lines


def _toml(value: Any) -> str:
    """A value in TOML, which spells texts, numbers and lists as JSON does. A pair is a sigma such as 2+2ppm."""
    if isinstance(value, tuple):
        value = "{}+{}ppm".format(*map(plain_number, value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
