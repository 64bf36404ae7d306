"""What all results share: they are immutable, and they turn into JSON, tables, files and figures."""

import dataclasses
import html
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from waves.frozen import FrozenDict
from waves.model import Model
from waves.output import summary

_PLAIN = {float, int, bool, str, type(None), Model}


def bulk(**options: Any) -> Any:
    """A field that is saved with a result but left out of its summary."""
    return dataclasses.field(repr=False, metadata={"bulk": True}, **options)


def frozen(value: Any) -> Any:
    """The value with every container in it made read-only."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
        return value
    if isinstance(value, Mapping):
        return FrozenDict({key: frozen(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(frozen(item) for item in value)
    return value.item() if isinstance(value, np.generic) else value


def plain(value: Any) -> Any:
    """The value as strict JSON holds it: what is not a finite number becomes None."""
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """Named values, which cannot be changed. Saved files refer to a record by its class name."""

    _kinds: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        Record._kinds[cls.__name__] = cls

    def __post_init__(self) -> None:
        content = vars(self)
        content.update({name: frozen(value) for name, value in content.items()})

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that the command prints."""
        names = [item.name for item in dataclasses.fields(self) if not item.metadata.get("bulk")]
        return {name: plain(getattr(self, name)) for name in sorted(names, key=lambda name: name == "notes")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Record):
    """The answer to one question about a model. ``notes`` says where the answer is limited."""

    model: Model = bulk()
    settings: Mapping[str, Any] = bulk(default_factory=dict)
    notes: tuple[str, ...] = ()

    def table(self) -> dict[str, Any]:
        """The result's main data as named columns of equal length, which is what a CSV file holds."""
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Any:
        """Draw the result, onto matplotlib axes if given, and return the figure."""
        from waves.output.figures import axes_for

        axes = axes_for(ax, self._panels(single=ax is not None and np.ndim(ax) == 0))
        self._draw(axes)
        return axes[0].figure

    def save(self, path: str | Path) -> None:
        """Write the result as .csv, .json, .mat or .npz, by the name's ending. ``waves.load`` reopens a .npz file."""
        from waves.output import archive, files, tabular

        writers = tabular.write_csv, tabular.write_json, tabular.write_matlab, archive.write_archive
        file = files.require_writable(path, files.DATA_FORMATS)
        with files.atomic(file) as stream:
            writers[files.DATA_FORMATS.index(file.suffix.lower())](self, stream)

    def _sections(self) -> list[summary.Section]:
        return summary.sections(self.to_dict())

    def _repr_html_(self) -> str:
        title = html.escape(f"{type(self).__name__} of {self.model.name}")
        return f"<p><b>{title}</b></p>{summary.as_html(self._sections(), self.notes)}"

    def _panels(self, single: bool) -> int:
        return 1

    def _draw(self, axes: list[Any]) -> None:
        """By default, the result's table."""
        section = summary.listing("", self.table())
        axes[0].set_axis_off()
        if section.rows:
            drawn = axes[0].table(
                section.rows, colLabels=section.header, loc="center", cellLoc="left", edges="horizontal"
            )
            drawn.auto_set_column_width(range(len(section.header)))
            for cell in drawn.get_celld().values():
                cell.get_text().set_parse_math(False)
