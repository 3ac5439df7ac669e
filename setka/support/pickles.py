"""Guard pickles against being opened by another release.

A pickle holds private classes, which may change. It can pass objects between processes, but it cannot store them.
"""

from typing import Any

from setka._version import __version__
from setka.support.errors import InputError


def with_version(state: dict[str, Any]) -> dict[str, Any]:
    """The state of an object that is being pickled, with Setka's version added."""
    return state | {"setka": __version__}


def restore_state(subject: object, state: dict[str, Any]) -> None:
    """Give an unpickled object its state, unless another version of Setka pickled it."""
    if (version := state.get("setka", "0.1.0")) != __version__:
        raise InputError(
            f"this was pickled by Setka {version}, and this is {__version__}; use setka.write to keep data"
        )
    vars(subject).update({name: value for name, value in state.items() if name != "setka"})
