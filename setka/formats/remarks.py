"""A network's settings as comments, for the formats that have no place of their own for them."""

from dataclasses import replace
from typing import Any
from urllib.parse import quote, unquote

from setka._errors import InputError
from setka.network.feet import LENGTH_UNITS
from setka.network.settings import AXES_NAMES, GAMA_CONVENTIONS, Conventions, Settings

FORMAT_VERSION = 1
_FLAG = {"yes": True, "no": False}
# The name in a comment, the field, and the values it may have: a dictionary, or the range of a number.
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
# The same for defaults of the options.
_OPTIONS: dict[str, Any] = {
    "crs": str,
    "curvature": _FLAG,
    "refraction": (-20, 20),
    "mean_height": (-1e5, 1e5),
    "geoid": (-1e3, 1e3),
}


def settings_remark(settings: Settings, assumed: Settings) -> str:
    """The settings that differ from what a reader would assume; '' if none do."""
    values = {
        name: getattr(settings, own)
        for name, (own, _) in _SETTINGS.items()
        if getattr(settings, own) != getattr(assumed, own)
    }
    if "gama" in values:
        values["gama"] = settings.conventions == GAMA_CONVENTIONS
    values |= {name: settings.options[name] for name in _OPTIONS if name in settings.options}
    words = [
        f"{name}={('no', 'yes')[value] if isinstance(value, bool) else quote(str(value), safe=':+=')}"
        for name, value in values.items()
        if value is not None
    ]
    return " ".join([f"setka: format={FORMAT_VERSION}", *words]) if words else ""


def table_remarks(settings: Settings) -> list[str]:
    titles = [f"title: {line.strip()}" for line in settings.title.splitlines() if line.strip()]
    return [f"# {line}" for line in (*titles, settings_remark(settings, Settings())) if line]


def with_remark(settings: Settings, remark: str, source: str) -> Settings:
    """Apply a comment that starts with 'title:' or 'setka:'. Any other changes nothing."""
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
            attribute, allowed = _SETTINGS.get(name) or (name, _OPTIONS[name])
            if isinstance(allowed, tuple) and not allowed[0] < float(text) < allowed[1]:
                raise ValueError
            kind = unquote if allowed is str else int if name == "gama_band" else float
            value: Any = allowed[text] if isinstance(allowed, dict) else kind(text)
        except (KeyError, ValueError):
            raise InputError(
                f"{source}: '{word[:60]}' is not a valid setting; there are {', '.join([*_SETTINGS, *_OPTIONS])}"
            ) from None
        settings = replace(
            settings, **({attribute: value} if name in _SETTINGS else {"options": {**settings.options, name: value}})
        )
    return settings
