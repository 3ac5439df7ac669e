"""The files that a folder stands for."""

import os
from pathlib import Path

from setka.formats.limits import MOST_FILES
from setka.support.confinement import require_readable
from setka.support.errors import InputError
from setka.support.wording import listing

_LISTS_OF_FILES = ((".toml",), (".snproj", ".prj"))
_NEVER_READ = (".html", ".json", ".geojson", ".dxf", ".svg", ".png", ".pdf", ".jpg", ".md")


def files_in(folder: Path) -> list[Path]:
    """The files to read from a folder.

    If it contains a job file or a STAR*NET project, that file alone is returned, since it lists the others. Otherwise
    all the files are, except hidden files, reports and pictures.
    """
    require_readable(folder)
    try:
        files = sorted(
            path for path in folder.iterdir() if os.path.isfile(path) and not path.name.startswith((".", "~$"))
        )
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror or error}") from None
    for extensions in _LISTS_OF_FILES:
        jobs = [path for path in files if path.suffix.lower() in extensions]
        if len(jobs) > 1:
            raise InputError(f"{folder}: it holds several jobs; name one of {listing(path.name for path in jobs)}")
        if jobs:
            return jobs
    files = [path for path in files if path.suffix.lower() not in _NEVER_READ]
    if not 0 < len(files) <= MOST_FILES:
        raise InputError(f"{folder}: a folder must hold from 1 to {MOST_FILES:,} files to read, not {len(files):,}")
    return files
