"""Confine a process to reading one folder. The workbench does that, because its files may come from anyone."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from setka.support.errors import InputError

# A slash between spaces is part of a grid's name, as in 'WGS 84 / UTM zone 33N'.
_PATH_FOR_PROJ = re.compile(r"\\|\.\.|(?<! )/|/(?! )")


@dataclass(frozen=True)
class Confinement:
    """A folder, and single files elsewhere that may be read too. All their links are resolved."""

    folder: Path
    files: frozenset[Path] = frozenset()

    @classmethod
    def of(cls, folder: Path, files: Iterable[Path] = ()) -> Self:
        return cls(_real(folder), frozenset(map(_real, files)))

    def contains(self, path: Path) -> bool:
        """Whether the path leads into the folder, through whatever links."""
        return "\0" not in str(path) and _real(path).is_relative_to(self.folder)

    def require_readable(self, path: Path) -> None:
        if not self.contains(path) and ("\0" in str(path) or _real(path) not in self.files):
            raise InputError(
                f"{path}: the workbench reads only the folder where it was started, and the files named after "
                "`setka open`; drop this file on the page"
            )


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


_of_process: list[Confinement] = []


def confine_process(confinement: Confinement) -> None:
    """Keep the rest of this process from reading anything else."""
    _of_process.append(confinement)


def require_readable(path: Path) -> None:
    """Refuse a file or a folder that this process may not read."""
    for confinement in _of_process:
        confinement.require_readable(path)


def require_no_path(definition: str) -> None:
    """In a confined process, refuse a definition for PROJ that names a file in another folder."""
    if _of_process and _PATH_FOR_PROJ.search(definition):
        raise InputError(f"'{definition[:80]}': in the workbench, a grid or a pipeline cannot name a file's path")
