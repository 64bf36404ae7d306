"""Results for other programs: CSV, JSON and MATLAB files."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from waves.results import plain

if TYPE_CHECKING:
    from waves.results import Result

_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def cell(value: Any) -> Any:
    """A value for a CSV file. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def csv_lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue().encode()


def write_csv(result: "Result", stream: IO[bytes]) -> None:
    table = result.table()
    stream.write(csv_lines([table]))
    for start in range(0, max(map(len, table.values())), 50_000):
        stream.write(csv_lines(zip(*(plain(column[start : start + 50_000]) for column in table.values()), strict=True)))


def write_json(result: "Result", stream: IO[bytes]) -> None:
    content = result.to_dict() | {"table": plain(result.table()), "model": result.model._recipe()}
    stream.write(json.dumps(content, ensure_ascii=False, indent=1).encode())


def write_matlab(result: "Result", stream: IO[bytes]) -> None:
    """Each column as a variable, then the JSON keys; ``columns`` has the columns' names as the user wrote them."""
    from scipy.io import savemat

    table = result.table()
    content = {**table, **{key: value for key, value in result.to_dict().items() if key not in table}}
    content |= {"columns": list(table), "model": result.model.text, "parameters": result.model.parameters}
    savemat(stream, _for_matlab(content), long_field_names=True, oned_as="column")


def _for_matlab(value: Any) -> Any:
    if isinstance(value, Mapping):
        fields: dict[str, Any] = {}
        for key, item in value.items():
            name = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", lambda m: f"u{ord(m[0]):04x}", key))[:58]
            fields[name if name not in fields else f"{name}_{len(fields)}"] = _for_matlab(item)
        return fields or np.zeros(0)
    if isinstance(value, list | tuple):
        items = [_for_matlab(item) for item in value]
        if all(isinstance(item, int | float) for item in items):
            return np.array(items, dtype=float)
        cells = np.empty(len(items), dtype=object)
        for index, item in enumerate(items):
            cells[index] = item
        return cells
    return np.nan if value is None else value
