"""A job file: TOML that holds a job's files, its flags and its instruments. Paths count from its own folder."""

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
from setka.options.instrument import INSTRUMENT_OPTIONS, instrument_from, overridden_instrument
from setka.options.merging import FLAG_OPTIONS, merged
from setka.options.parsing import plain_number
from setka.options.values import NumberOrFile, Repeated, of_type
from setka.support.errors import InputError
from setka.support.wording import listing, suggestion

FORMAT = "setka-job"
FORMAT_VERSION = 1
JOB_FLAGS = {name: declared.type.from_job_file for name, declared in FLAG_OPTIONS.items()}
_texts = Repeated().from_job_file
_PATH = re.compile(
    r"(?:(?<![^@:])[A-Za-z]:(?=[\\/]))?[^@:=\[]*[\\/][^@:=\[]*(?<! )"
)  # with a folder, and perhaps a drive


@dataclass(frozen=True)
class JobInstrument:
    """It serves the rows of its groups, and those of its files that no group's instrument does."""

    name: str
    files: list[str]
    groups: list[str]
    flags: dict[str, Any]


@dataclass(frozen=True)
class Job:
    name: str = ""
    files: list[Path] = field(default_factory=list)
    flags: dict[str, Any] = field(default_factory=dict)
    instruments: list[JobInstrument] = field(default_factory=list)


def read(source: Source, encoding: str | None = None) -> Job:
    text = decode(source.data, source.name, encoding, [])
    try:
        content = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source.name}: this is not valid TOML: {str(error)[:200]}") from None

    def problem(key: str, cause: object) -> InputError:
        found = re.search(rf"(?m)^[ \t\[\"]*{re.escape(key)}\b", text)
        line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
        return InputError(f"{source.name}{line}: {key[:60]}: {cause}")

    def checked(table: Any, key: str, kinds: Mapping[str, Callable[[Any], Any]]) -> dict[str, Any]:
        if not isinstance(table, dict):
            raise problem(key, "it must be a table")
        found = {}
        for name, value in table.items():
            if (plain := name.replace("-", "_")) not in kinds:
                raise problem(
                    name, f"there is no such setting{suggestion(name, [own.replace('_', '-') for own in kinds])}"
                )
            try:
                found[plain] = kinds[plain](value)
            except ArgumentTypeError as error:
                raise problem(name, error) from None
        return found

    if content.pop("format", None) != FORMAT:
        raise InputError(f'{source.name}: a job file starts with format = "{FORMAT}"; --save-job writes one')
    if (version := content.pop("format_version", None)) != FORMAT_VERSION:
        newer = isinstance(version, int) and version > FORMAT_VERSION
        raise problem(
            "format_version", f"{'it is from a newer Setka; ' * newer}this Setka reads version {FORMAT_VERSION}"
        )
    parts = checked(
        content,
        "",
        {"files": _texts, "options": lambda table: table, "instruments": lambda table: of_type(table, dict, "a table")},
    )
    if not 0 < len(files := parts.get("files", [])) <= limits.MOST_FILES or "\0" in "".join(files):
        raise problem("files", f"a job lists from 1 to {limits.MOST_FILES:,} files")
    of_instrument = {"files": _texts, "groups": _texts} | {name: JOB_FLAGS[name] for name in INSTRUMENT_OPTIONS}
    instruments = []
    for name, table in list(parts.get("instruments", {}).items())[: limits.MOST_FILES + 1]:
        own = checked(table, "instruments", of_instrument)
        instruments.append(JobInstrument(name, own.pop("files", []), own.pop("groups", []), own))
        if not (instruments[-1].files or instruments[-1].groups) or len(instruments) > limits.MOST_FILES:
            raise problem("instruments", f"{name[:60]} needs files or groups; a job has up to {limits.MOST_FILES:,}")
    paths = [Path(source.name).parent / name for name in files]
    flags = checked(parts.get("options", {}), "options", JOB_FLAGS)
    if isinstance(flags.get("geoid"), str):
        flags["geoid"] = str(Path(source.name).parent / flags["geoid"].replace("\0", ""))
    return Job(source.name, paths, flags, instruments)


def with_instruments(tables: Tables, job: Job, flags: Mapping[str, Any]) -> Tables:
    """Give the observations their instruments. Each takes what it lacks from the job's options.

    The job's options also override the instruments of a STAR*NET project.
    """
    observations = tables.observations
    instruments = list(tables.instruments)
    if of_job := instrument_from(job.flags):
        instruments = [overridden_instrument(instrument, of_job, given_names(of_job)) for instrument in instruments]
    names = ("",) * len(instruments) + tuple(instrument.name for instrument in job.instruments)
    number = observations.instrument.copy()
    for by_group in (False, True):
        taken = np.zeros(len(observations), bool)
        for place, own in enumerate(job.instruments, len(instruments)):
            chosen = np.zeros(len(observations), bool)
            for name in own.groups if by_group else own.files:
                choices = tables.groups if by_group else tables.files
                named = [
                    name == choice if by_group else Place(name.removeprefix("../")).in_file(choice)
                    for choice in choices
                ]
                if not any(named):
                    raise InputError(
                        f"{job.name}: the instrument {own.name} is for '{name}', but there are only {listing(choices)}"
                    )
                chosen |= np.array([*named, False])[observations.group if by_group else observations.file]
            if (chosen & taken).any():
                raise InputError(f"{job.name}: {tables.describe(int((chosen & taken).argmax()))} has two instruments")
            number[chosen] = place
            taken = taken | chosen
    for own in job.instruments:
        if not (instrument := instrument_from(merged(flags, own.flags, job.flags))):
            raise InputError(f"{job.name}: the instrument {own.name} has no sigma")
        instruments.append(instrument)
    return replace(tables.with_columns(instrument=number), instruments=tuple(instruments), instrument_names=names)


def write(path: Path, job: Job, flags: Mapping[str, Any], read_files: Sequence[str]) -> None:
    """Write the job with these flags over it. `read_files` are all the files that its options may name."""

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
    write_text(path, "\n".join(lines) + "\n")


def _with_new_path(text: str, new_paths: Mapping[str, str]) -> str:
    """Rebase the file in a text like 'I=H@data/day1.gsi:815'. A name without a folder is good anywhere."""

    def rebased(match: re.Match[str]) -> str:
        files = [file for file in new_paths if Place(match[0]).in_file(file)]
        return new_paths[files[0]] if len(files) == 1 else match[0]

    return _PATH.sub(rebased, text)


def _lines(values: Mapping[str, Any]) -> list[str]:
    return [
        f"{name if name == 'format_version' else name.replace('_', '-')} = {_toml(own)}" for name, own in values.items()
    ]


def _toml(value: Any) -> str:
    """JSON spells texts, numbers and lists as TOML does."""
    if isinstance(value, tuple):
        value = "{}+{}ppm".format(*map(plain_number, value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
