"""Make the docstrings of a dataclass's fields visible to `help`. Python itself discards them."""

import ast
import dataclasses
import inspect
import sys
import textwrap
from functools import cache
from itertools import pairwise
from types import ModuleType

_TITLE = "\n\nAttributes:\n"


@cache
def add_field_docstrings(module: ModuleType) -> None:
    """Append an "Attributes" section to the docstring of each dataclass that the module defines."""
    classes = {
        name: member
        for name, member in vars(module).items()
        if dataclasses.is_dataclass(member)
        and member.__module__ == module.__name__
        and _TITLE not in (member.__doc__ or "")
    }
    # pdoc reads the fields' docstrings from the source, and would show them twice.
    if not classes or "pdoc" in sys.modules:
        return
    try:
        source = ast.parse(inspect.getsource(module))
    except OSError:  # Setka was installed without its source.
        return
    for node in source.body:
        if isinstance(node, ast.ClassDef) and node.name in classes and (section := _attributes_section(node)):
            documented = classes[node.name]
            documented.__doc__ = inspect.cleandoc(documented.__doc__ or "") + _TITLE + section


def _attributes_section(node: ast.ClassDef) -> str:
    """One entry for each field of the class that is followed by a docstring."""
    lines = []
    for field, below in pairwise(node.body):
        match field, below:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                lines.append(textwrap.indent(f"{name}: {inspect.cleandoc(text)}", "    "))
    return "\n".join(lines)
