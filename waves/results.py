"""What all results share: they are immutable, and they turn into JSON, tables, files and figures."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from waves.frozen import FrozenDict
from waves.model import Model


def bulk(**options: Any) -> Any:
    """A field that is saved with a result but left out of its summary."""
    return dataclasses.field(repr=False, metadata={"bulk": True}, **options)


def frozen(value: Any) -> Any:
    """The value with every container in it made read-only."""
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
    """Named values, which cannot be changed."""

    def __post_init__(self) -> None:
        for item in dataclasses.fields(self):
            object.__setattr__(self, item.name, frozen(getattr(self, item.name)))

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

    def _panels(self, single: bool) -> int:
        return 1

    def _draw(self, axes: list[Any]) -> None:
        raise NotImplementedError
