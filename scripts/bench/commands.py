"""A whole command, from the shell's point of view."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

_PROFILE = [sys.executable, "-m", "waves_cli", "profile", "cholera", "--speed", "1.5"]
_IMPORTS = [sys.executable, "-c", "import numba, scipy.linalg"]
_PDE = [sys.executable, "-c", "from bench.chain import py_pde; py_pde(250, 100)()"]


def _seconds(command: list[str], cache: str) -> float:
    start = time.perf_counter()
    environment = os.environ | {"WAVES_CACHE_DIR": cache}
    subprocess.run(command, check=True, capture_output=True, env=environment, cwd=Path(__file__).parents[1])
    return time.perf_counter() - start


def rows() -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as cache:
        cold = _seconds(_PROFILE, cache)
        timings = [(_seconds(_PROFILE, cache), _seconds(_IMPORTS, cache)) for _ in range(7)]
        warm, imports = map(min, zip(*timings, strict=True))
        first_solve = _seconds(_PDE, cache)
    return [
        {
            "job": "Whole command, cache warm",
            "peer": "importing numba and scipy.linalg",
            "target": 0.5,
            "product": {"warm": warm},
            "other": {"warm": imports},
        },
        {
            "job": "Whole command, cache empty",
            "peer": "py-pde's first solve",
            "target": 1.0,
            "product": {"warm": cold},
            "other": {"warm": first_solve},
        },
    ]
