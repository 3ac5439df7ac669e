"""A pickle holds private classes, so it serves between processes and not between releases."""

from typing import Any

from setka._version import __version__
from setka.support.errors import InputError


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"setka": __version__}


def restore(subject: object, state: dict[str, Any]) -> None:
    if (version := state.get("setka", "0.1.0")) != __version__:
        raise InputError(
            f"this was pickled by Setka {version}, and this is {__version__}; use setka.write to keep data"
        )
    vars(subject).update({name: value for name, value in state.items() if name != "setka"})
