"""A job file: TOML that holds a job's files, its flags and its instruments. Paths count from its own folder."""

import json
import os
import re
import tomllib
from argparse import ArgumentTypeError
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from setka._errors import InputError, listing, suggestion
from setka.fieldbook.choices import Place
from setka.formats import limits
from setka.formats.flags import INSTRUMENT_FLAGS, given_flags, instrument_with
from setka.formats.output import write_text
from setka.formats.registry import Source
from setka.formats.text import decode
from setka.network.tables import Tables
from setka.options.parsing import distance_sigma

FORMAT, FORMAT_VERSION = "setka-job", 1
ADDED_TO = ("alias", "exclude", "station")  # flags add to these; any other they replace


def _of_type(kind: Any, words: str) -> Callable[[Any], Any]:
    def checked(value: Any) -> Any:
        if not isinstance(value, kind) or isinstance(value, bool) != (kind is bool):
            raise ArgumentTypeError(f"it must be {words}")
        if isinstance(value, int | float) and not abs(value) < 1e15:
            raise ArgumentTypeError("it must be finite")
        return value

    return checked


_text, _number = _of_type(str, "text in quotes"), _of_type(int | float, "a number")


def _texts(value: Any) -> list[str]:
    return [
        str(_of_type(str | int, "a list of names in quotes")(own))
        for own in (value if isinstance(value, list) else [value])
    ]


_KINDS: dict[Callable[[Any], Any], str] = {
    _text: "angles decimal encoding length_unit output_unit point_columns control only crs scale blunders solver",
    _number: "angle_sigma zenith_sigma centring_sigma height_sigma levelling_sigma confidence alpha power memory_limit "
    "refraction mean_height max_position max_height max_relative min_redundancy",
    _of_type(int | float | str, "a number, or a file's name in quotes"): "geoid",
    _of_type(int, "a whole number"): "max_blunders max_iterations",
    _of_type(bool, "true or false"): "like_gama free strict curvature mean_rounds variance_components",
    _texts: "fix station station_code alias exclude turning_points datum estimate function point",
    lambda value: distance_sigma(str(value)): "distance_sigma vector_sigma",
}
JOB_FLAGS = {name: kind for kind, names in _KINDS.items() for name in names.split()}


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

    def under(self, flags: Mapping[str, Any]) -> dict[str, Any]:
        """Its flags, with these over them."""
        given = given_flags(flags)
        added = {name: [*self.flags.get(name, []), *given[name]] for name in ADDED_TO if name in given}
        return self.flags | given | added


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
        content, "", {"files": _texts, "options": lambda own: own, "instruments": _of_type(dict, "a table")}
    )
    if not 0 < len(files := parts.get("files", [])) <= limits.MOST_FILES or "\0" in "".join(files):
        raise problem("files", f"a job lists from 1 to {limits.MOST_FILES:,} files")
    of_instrument = {"files": _texts, "groups": _texts} | {name: JOB_FLAGS[name] for name in INSTRUMENT_FLAGS}
    instruments = []
    for name, table in list(parts.get("instruments", {}).items())[: limits.MOST_FILES + 1]:
        own = checked(table, "instruments", of_instrument)
        instruments.append(JobInstrument(name, own.pop("files", []), own.pop("groups", []), own))
        if not (instruments[-1].files or instruments[-1].groups) or len(instruments) > limits.MOST_FILES:
            raise problem("instruments", f"{name[:60]} needs files or groups; a job has up to {limits.MOST_FILES:,}")
    paths = [Path(source.name).parent / name for name in files]
    flags = given_flags(checked(parts.get("options", {}), "options", JOB_FLAGS))
    if isinstance(flags.get("geoid"), str):
        flags["geoid"] = str(Path(source.name).parent / flags["geoid"].replace("\0", ""))
    return Job(source.name, paths, flags, instruments)


def with_instruments(tables: Tables, job: Job, flags: Mapping[str, Any]) -> Tables:
    """Each takes what it lacks from the job's options. The flags override all, a STAR*NET project's too."""
    rows, instruments = (
        tables.observations,
        [instrument_with(job.under(flags), own) or own for own in tables.instruments],
    )
    number = rows.instrument.copy()
    for by_group in (False, True):
        taken = np.zeros(len(rows), bool)
        for place, own in enumerate(job.instruments, len(instruments)):
            chosen = np.zeros(len(rows), bool)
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
                chosen |= np.array([*named, False])[rows.group if by_group else rows.file]
            if (chosen & taken).any():
                raise InputError(f"{job.name}: {tables.describe(int((chosen & taken).argmax()))} has two instruments")
            number[chosen], taken = place, taken | chosen
    for own in job.instruments:
        if not (instrument := instrument_with(job.flags | own.flags | given_flags(flags))):
            raise InputError(f"{job.name}: the instrument {own.name} has no sigma")
        instruments.append(instrument)
    return replace(tables.with_columns(instrument=number), instruments=tuple(instruments))


def write(path: Path, job: Job, flags: Mapping[str, Any]) -> None:
    """The job with these flags over it."""

    def relative(file: Path) -> str:
        try:
            return Path(os.path.relpath(file, path.parent)).as_posix()
        except ValueError:  # on another drive
            return file.resolve().as_posix()

    given = {name: value for name, value in given_flags(flags).items() if name in JOB_FLAGS}
    lines = [
        *_lines({"format": FORMAT, "format_version": FORMAT_VERSION}),
        f"files = {_toml(list(map(relative, job.files)))}",
    ]
    options = job.under(given)
    if isinstance(options.get("geoid"), str):
        options["geoid"] = relative(Path(options["geoid"]))
    lines += ["", "[options]", *_lines(options)]
    for own in job.instruments:
        assigned = given_flags({"files": own.files, "groups": own.groups})
        kept = {name: value for name, value in own.flags.items() if name not in given}
        lines += ["", f"[instruments.{_toml(own.name)}]", *_lines(assigned | kept)]
    write_text(path, "\n".join(lines) + "\n")


def _lines(values: Mapping[str, Any]) -> list[str]:
    return [
        f"{name if name == 'format_version' else name.replace('_', '-')} = {_toml(own)}" for name, own in values.items()
    ]


def _toml(value: Any) -> str:
    """JSON spells texts, numbers and lists as TOML does."""
    if isinstance(value, tuple):
        value = "{}+{}ppm".format(*(np.format_float_positional(part, trim="-") for part in value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
