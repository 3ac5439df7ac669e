import os
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest


@contextmanager
def serving(folder, *files):
    """Run `setka open` in a folder, and yield the address that it prints."""
    command = [sys.executable, "-m", "setka", "open", "--no-browser", *map(str, files)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True, env=os.environ) as process:
        try:
            yield re.search(r"http://127\.0\.0\.1:[0-9]+/\S*", process.stdout.readline())[0]
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.fixture(scope="session")
def serve():
    return serving
