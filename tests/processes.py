"""Running the program as a process of its own."""

import subprocess
import sys
import time

PROGRAM = [sys.executable, "-m", "waves_cli"]


def start(*arguments, **options):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def finish(process, status=0, timeout=200):
    try:
        output, errors = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == status and "Traceback" not in errors, errors
    return output, errors


def wait_for(condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
