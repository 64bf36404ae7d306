"""The kernel cache: generated source and Numba's machine code, in the user's cache folder.

``WAVES_CACHE_DIR`` names another folder. A cache that is damaged is rebuilt, and one that cannot be written is done
without, so no state of the cache changes a result.
"""

import atexit
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds and reordered sums let loops vectorize. The flags that assume finite values are left out:
# they would erase the checks for NaN.
_FASTMATH = {"contract", "reassoc"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Raise this when ``atomics`` or ``lanes`` changes its meaning: stored machine code has the old one built in.
_INTRINSICS = 1


@functools.cache
def folder() -> Path:
    """A writable cache folder: the user's, or else a temporary one that lasts as long as the process."""
    chosen = Path(os.environ.get("WAVES_CACHE_DIR") or platformdirs.user_cache_dir("traveling-waves"))
    try:
        chosen.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=chosen).close()
    except OSError:
        chosen = Path(tempfile.mkdtemp(prefix="traveling-waves-"))
        atexit.register(shutil.rmtree, chosen, ignore_errors=True)
    return chosen


def _dispatcher(function: Callable[..., Any], reorder: bool) -> Any:
    import numba

    from waves.kernels.store import attach_store

    fastmath = _FASTMATH if reorder else {"contract"}
    dispatcher = numba.njit(nogil=True, fastmath=fastmath, **_OPTIONS)(function)
    attach_store(dispatcher, folder() / "machine")
    return dispatcher


def compiled(function: Function) -> Function:
    """Compile a function with Numba when it is first called, keeping the machine code in the cache.

    Numba notices edits only in the function's own file, so a compiled function calls no helper from another one.
    """
    return cast(Function, _dispatcher(function, reorder=False))


def vectorized(function: Function) -> Function:
    """Like ``compiled``, for loops whose sums may be taken in any order."""
    return cast(Function, _dispatcher(function, reorder=True))


def inlined(function: Function) -> Function:
    """A helper of compiled functions in its file. It must not create or return arrays, and counts no references.

    Counting them is atomic, and would cost more than most helpers' own work.
    """
    import numba

    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(fastmath={"contract"}, **options)(function))


@functools.cache
def generated(source: str) -> Callable[..., Any]:
    """The function ``kernel`` of a generated module, which is stored under a hash of its source and the versions."""
    import numba

    from waves.kernels import atomics, lanes

    digest = hashlib.sha256(f"{source}{numba.__version__}{sys.version}{_INTRINSICS}".encode()).hexdigest()[:24]
    name = f"waves_kernel_{digest}"
    path = folder() / f"{name}.py"
    _keep(path, source)
    module = types.ModuleType(name)
    module.__dict__.update(__file__=str(path), compiled=compiled, inlined=inlined, atomics=atomics, lanes=lanes)
    # Numba finds a cached function's module by name. What runs is the source in hand, never the file's content.
    sys.modules[name] = module
    exec(compile(source, str(path), "exec"), module.__dict__)
    return cast(Callable[..., Any], module.kernel)


def _keep(path: Path, source: str) -> None:
    """Write the source once and atomically, since Numba dates its entries by this file."""

    def intact() -> bool:
        return path.is_file() and path.read_bytes() == source.encode()

    try:
        if intact():
            return
        import filelock

        with filelock.FileLock(path.parent / "write.lock", timeout=10):
            if not intact():
                draft = path.with_suffix(".draft")
                draft.write_bytes(source.encode())
                draft.replace(path)
    except OSError:
        return
