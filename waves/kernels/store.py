"""Numba's store of machine code, made to survive a damaged entry or a full disk."""

import contextlib
import hashlib
import pickle
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys


class _CheckedFile(IndexDataCacheFile):
    """Entries carry a checksum: loading damaged machine code would crash the process or change a result."""

    def _save_data(self, name: str, data: Any) -> None:
        payload = self._dump(data)
        with self._open_for_write(self._data_path(name)) as stream:
            stream.write(hashlib.sha256(payload).digest() + payload)

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            raise OSError("damaged cache entry")
        return pickle.loads(content[32:])


class _Store(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFile

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba would first import all it needs for compiling, which takes longer than a whole computation.
            rtsys.initialize(target_context)
            result = self._load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged index can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Two processes that store different signatures at once can leave the index pointing at the wrong one.
        return result if result is not None and tuple(result.signature.args) == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # The function is compiled already; only the next start is slower.
            super().save_overload(sig, data)


def attach_store(dispatcher: Any, folder: Path) -> None:
    """Keep a Numba function's machine code in a folder, if that is possible."""
    before = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        dispatcher._cache = _Store(dispatcher.py_func)
    except (OSError, RuntimeError):
        return
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]
