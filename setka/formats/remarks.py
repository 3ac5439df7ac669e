"""A network's settings as comments, for the formats that have no place of their own for them."""

from dataclasses import replace
from typing import Any

from setka._errors import InputError
from setka.network.settings import AXES_NAMES, Settings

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
    "gama": ("from_gama", _FLAG),
    "gama_sigma": ("unit_sigma", (1e-15, 1e15)),
    "gama_band": ("covariance_band", (-1e9, 1e9)),
}


def settings_remark(settings: Settings, assumed: Settings) -> str:
    """The settings that differ from what a reader would assume; '' if none do."""
    words = []
    for name, (attribute, _) in _SETTINGS.items():
        if (value := getattr(settings, attribute)) not in (getattr(assumed, attribute), None):
            words.append(f"{name}={('no', 'yes')[value] if isinstance(value, bool) else value}")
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
            attribute, allowed = _SETTINGS[name]
            if isinstance(allowed, tuple) and not allowed[0] < float(text) < allowed[1]:
                raise ValueError
            value: Any = (
                allowed[text] if isinstance(allowed, dict) else int(text) if name == "gama_band" else float(text)
            )
        except (KeyError, ValueError):
            raise InputError(
                f"{source}: '{word[:60]}' is not a valid setting; there are {', '.join(_SETTINGS)}"
            ) from None
        settings = replace(settings, **{attribute: value})
    return settings
