"""An installation in which nothing can be written. Files stand where the folders would go, as root ignores modes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import colloidfp

SCRIPT = """
import numba, colloidfp.kernel
print(colloidfp.kernel.twice(21), numba.config.CACHE_DIR)
"""


def test_a_read_only_installation_compiles_its_kernels(tmp_path):
    package = tmp_path / "colloidfp"
    package.mkdir()
    for name in ("__init__.py", "caches.py", "version.py"):
        shutil.copy(Path(colloidfp.__file__).with_name(name), package)
    (package / "kernel.py").write_text(
        "import numba\n@numba.njit(cache=True)\ndef twice(x):\n    return 2 * x\n"
    )
    (package / "__pycache__").touch()
    (tmp_path / "home").touch()
    env = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    env |= {"TMPDIR": str(tmp_path), "PYTHONPATH": ""}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.stdout.startswith("42 "), done.stderr
