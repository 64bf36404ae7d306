"""The package as users get it. Dependencies come from the running environment, so no network is needed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("waves", "lattice", "stability", "waves_cli")
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def call(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_main_job_runs_outside_the_checkout(tmp_path, origin):
    source, target = tmp_path / "source", tmp_path / "site"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", "LICENSE", ".gitignore":
        shutil.copy(ROOT / name, source)
    if origin == "wheel":
        call(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
        (wanted,) = tmp_path.glob("*.whl")
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "x"],
        ):
            call("git", *step, cwd=source)
        wanted = f"git+{source.as_uri()}"
    call(*PIP, "install", *OFFLINE, "--target", target, wanted)
    assert all((target / name / "py.typed").exists() for name in PACKAGES)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    assert call(sys.executable, "-c", "import waves; print(waves.__file__)", **options).startswith(str(target))
    program = target / "bin" / "waves"
    assert json.loads(call(program, "speed", "cholera", "--json", **options))["c_star"] == pytest.approx(
        0.932733543316, abs=1e-11
    )
    assert json.loads(call(program, "check", "eco-epidemic", "--json", **options))["quantities"]["M"] == pytest.approx(
        30_000 / 0.42
    )


@pytest.mark.parametrize("package", PACKAGES[:3])
def test_imports_run_one_way_and_leave_slow_ones_out(package):
    loaded = call(sys.executable, "-c", f"import sys, {package}; print(*sys.modules)").split()
    assert not {*PACKAGES[PACKAGES.index(package) + 1 :], "matplotlib", "networkx", "distributed"} & set(loaded)
