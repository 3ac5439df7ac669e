"""The files that a folder stands for."""

import os
from pathlib import Path

from setka.formats.limits import MOST_FILES
from setka.support.errors import InputError
from setka.support.wording import listing

_LISTS_OF_FILES = ((".toml",), (".snproj", ".prj"))
_NEVER_READ = (".html", ".json", ".geojson", ".dxf", ".svg", ".png", ".pdf", ".jpg", ".md")


def files_in(folder: Path) -> list[Path]:
    """Its job file or STAR*NET project, if it has one. Else every file, but for hidden ones, reports and pictures."""
    try:
        files = sorted(own for own in folder.iterdir() if os.path.isfile(own) and not own.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror or error}") from None
    for extensions in _LISTS_OF_FILES:
        if len(jobs := [own for own in files if own.suffix.lower() in extensions]) > 1:
            raise InputError(f"{folder}: it holds several jobs; name one of {listing(own.name for own in jobs)}")
        if jobs:
            return jobs
    files = [own for own in files if own.suffix.lower() not in _NEVER_READ]
    if not 0 < len(files) <= MOST_FILES:
        raise InputError(f"{folder}: a folder must hold from 1 to {MOST_FILES:,} files to read, not {len(files):,}")
    return files
