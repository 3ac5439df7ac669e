"""Python drops the text below a dataclass's field. This puts it into the class's docstring, for `help`."""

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
def add_field_texts(module: ModuleType) -> None:
    classes = {
        name: own
        for name, own in vars(module).items()
        if dataclasses.is_dataclass(own) and own.__module__ == module.__name__ and _TITLE not in (own.__doc__ or "")
    }
    if not classes or "pdoc" in sys.modules:  # which reads those texts itself
        return
    try:
        source = ast.parse(inspect.getsource(module))
    except OSError:  # installed without its source
        return
    for node in source.body:
        if isinstance(node, ast.ClassDef) and node.name in classes and (lines := _lines(node)):
            classes[node.name].__doc__ = inspect.cleandoc(classes[node.name].__doc__ or "") + _TITLE + lines


def _lines(node: ast.ClassDef) -> str:
    lines = []
    for field, below in pairwise(node.body):
        match field, below:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                lines.append(textwrap.indent(f"{name}: {inspect.cleandoc(text)}", "    "))
    return "\n".join(lines)
