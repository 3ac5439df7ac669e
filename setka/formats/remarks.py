"""Write and read a network's settings as comments, such as '# setka: format=1 output_unit=ift'.

They are for the formats that have no other place for settings.
"""

from argparse import ArgumentTypeError
from dataclasses import replace
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import Kind
from setka.network.settings import AXES_NAMES, GAMA_CONVENTIONS, Conventions, Settings
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.options.merging import HEADER_OPTIONS, as_defaults, in_python, merged
from setka.options.parsing import plain_number
from setka.options.values import NumberOrFile, Repeated
from setka.parameters.estimate import as_estimates
from setka.parameters.members import needs_its_files
from setka.support.errors import InputError
from setka.support.wording import listing, suggestion

FORMAT_VERSION = 1
_FLAG = {"yes": True, "no": False}
# For each name in a comment: the field of `Settings`, and its allowed values (a dictionary, a range, or any text).
_SETTINGS: dict[str, tuple[str, Any]] = {
    "scale": ("scale", {"apriori": "apriori", "aposteriori": "aposteriori"}),
    "confidence": ("confidence", (0.0, 1.0)),
    "along_marks": ("along_marks", _FLAG),
    "output_axes": ("axes", {name: name for name in AXES_NAMES}),
    "output_clockwise": ("clockwise", _FLAG),
    "output_gon": ("gon", _FLAG),
    "gama": ("conventions", {"yes": GAMA_CONVENTIONS, "no": Conventions()}),
    "gama_sigma": ("unit_sigma", (1e-15, 1e15)),
    "gama_band": ("covariance_band", (-1e9, 1e9)),
    "output_unit": ("length_unit", {name: name for name in LENGTH_UNITS}),
    "any_height": ("true_at_any_height", _FLAG),
    "ellipsoid": ("on_ellipsoid", _FLAG),
    "needs_grid": ("needs_grid", str),
}


def settings_remark(settings: Settings, assumed: Settings) -> str:
    """The comment with the settings that differ from the `assumed` ones, or '' if none do."""
    values = {
        name: getattr(settings, attribute)
        for name, (attribute, _) in _SETTINGS.items()
        if getattr(settings, attribute) != getattr(assumed, attribute)
    }
    if "gama" in values:
        values["gama"] = settings.conventions == GAMA_CONVENTIONS
    for name, value in settings.options.items():
        if name in HEADER_OPTIONS:
            values[name] = HEADER_OPTIONS[name].type.from_python(value)
    words = [f"{name}={_as_text(value)}" for name, value in values.items() if value is not None]
    return " ".join([f"setka: format={FORMAT_VERSION}", *words]) if words else ""


def without_unwritable_options(tables: Tables) -> tuple[Tables, list[str]]:
    """Drop the options that written tables cannot repeat, and give a warning for each."""
    options = dict(tables.settings.options)
    warnings = []
    for name in [name for name in options if name in HEADER_OPTIONS and _is_a_file(name, options[name])]:
        warnings.append(f"the tables do not hold the {name}'s grid; give --{name} {options.pop(name)} with them")
    estimates = as_estimates(options.pop("estimate", ()))
    if lost := [estimate for estimate in estimates if needs_its_files(tables, estimate)]:
        warnings.append(
            f"the tables do not hold the estimate of {listing(lost)}, as they keep no files or instruments apart; "
            "give those observations groups, and estimate it for each"
        )
    if kept := tuple(estimate for estimate in estimates if estimate not in lost):
        options["estimate"] = kept
    if kept and tables.recorded is not None and not np.isnan(tables.observations.sight_zenith).all():
        has_zeniths = (tables.observations.kind == Kind.ZENITH).any()
        if not has_zeniths:
            warnings.append(f"the tables do not hold the zenith angles, on which {listing(kept)} may depend")
    return replace(tables, settings=replace(tables.settings, options=options)), warnings


def _is_a_file(name: str, value: Any) -> bool:
    return isinstance(HEADER_OPTIONS[name].type, NumberOrFile) and isinstance(value, str)


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ",".join(map(_as_text, value))
    return quote(str(value), safe=":+=@")


def as_header_text(value: Any) -> str:
    """The value of a flag as a table's header has it. A pair is a sigma such as 2+2ppm."""
    return "{}+{}ppm".format(*map(plain_number, value)) if isinstance(value, tuple) else _as_text(value)


def table_remarks(settings: Settings) -> list[str]:
    """The comment lines that begin a written table: its title and its settings."""
    titles = [f"title: {line.strip()}" for line in settings.title.splitlines() if line.strip()]
    return [f"# {line}" for line in (*titles, settings_remark(settings, Settings())) if line]


def with_remark(settings: Settings, remark: str, source: str) -> Settings:
    """Apply a comment that starts with 'title:' or 'setka:'. Other comments change nothing."""
    head, _, rest = remark.lstrip("# ").partition(":")
    if head == "title" and rest.strip() not in settings.title.splitlines():
        return replace(settings, title=f"{settings.title}\n{rest.strip()}".strip())
    for word in rest.split() if head == "setka" else ():
        name, _, text = word.partition("=")
        if name == "format":
            if text != str(FORMAT_VERSION):
                raise InputError(
                    f"{source}: format {text[:20]} is from a newer Setka; this one reads format {FORMAT_VERSION}"
                )
            continue
        try:
            settings = _with_setting(settings, name, text) if name in _SETTINGS else _with_option(settings, name, text)
        except (KeyError, ValueError, ArgumentTypeError) as error:
            hint = suggestion(name, [*_SETTINGS, *HEADER_OPTIONS]) if name not in _SETTINGS | HEADER_OPTIONS else ""
            if isinstance(error, InputError | ArgumentTypeError):
                hint = f": {error}"
            raise InputError(f"{source}: '{word[:60]}' is not a valid setting{hint}") from None
    return settings


def _with_setting(settings: Settings, name: str, text: str) -> Settings:
    """Apply one of `_SETTINGS`. Raises `KeyError` or `ValueError` for a value that is not allowed."""
    attribute, allowed = _SETTINGS[name]
    if isinstance(allowed, dict):
        value = allowed[text]
    elif allowed is str:
        value = unquote(text)
    else:
        value = int(text) if name == "gama_band" else float(text)
        if not allowed[0] < value < allowed[1]:
            raise ValueError
    return replace(settings, **{attribute: value})


def _with_option(settings: Settings, name: str, text: str) -> Settings:
    """Apply an option. Its value is written as after its flag, except that a list is separated by commas."""
    value_type = HEADER_OPTIONS[name].type
    if isinstance(value_type, Repeated):
        value = [unquote(item) for item in text.split(",") if item]
    else:
        value = value_type.from_text(unquote(text))
    if _is_a_file(name, value):
        raise ArgumentTypeError("a comment cannot name a file; give the flag")
    keywords = as_defaults(in_python({name: value}))
    Options(**keywords)  # so that a wrong value is refused here, with its line
    return replace(settings, options=merged(keywords, settings.options))
