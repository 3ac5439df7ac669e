import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import setka

KERNEL = """
from setka.support.kernels import kernel
from setka.helpers import (
    twice,
)

@kernel
def answer():
    return twice()
"""
HELPERS = """
from setka import constants
from setka.support.kernels import inner_kernel

@inner_kernel
def twice():
    return 2 * constants.NUMBER
"""


@pytest.mark.slow
def test_an_edit_to_anything_that_a_kernel_uses_is_seen(tmp_path):
    package = tmp_path / "setka"
    package.mkdir()
    (package / "support").mkdir()
    for name in ("compilation.py", "kernels.py"):
        shutil.copy(Path(setka.__file__).parent / "support" / name, package / "support")
    for name, text in {"__init__": "", "top": KERNEL, "helpers": HELPERS, "constants": "NUMBER = 1"}.items():
        (package / f"{name}.py").write_text(text)

    def run():
        script = "from setka.top import answer; print(answer.compiled(), len(answer.compiled.stats.cache_hits))"
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)

    assert [run(), run()] == ["2 0\n", "2 1\n"]
    (package / "helpers.py").write_text(HELPERS.replace("2 *", "3 *"))
    assert run() == "3 0\n"
    (package / "constants.py").write_text("NUMBER = 5")
    assert run() == "15 0\n"
