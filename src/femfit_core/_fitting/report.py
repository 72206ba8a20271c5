"""What a fit did to its source."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .._fields.field import Field
from .._fields.integration import integrate, squared_distances, value_range
from .._fields.sources import Samples, Source
from .._fields.space import Space
from .transfer import TransferCache, foreign_space


class Report:
    """The figures of one fit. Those that cost a pass over the mesh are computed when first read.

    `details` holds what is particular to the method or to a transfer between meshes.
    """

    def __init__(
        self,
        method: str,
        source: Source | Samples,
        field: Field,
        seconds: float,
        residual: float | None,
        details: Mapping[str, Any],
    ) -> None:
        self.method = method
        self.seconds = seconds
        self.residual = residual
        self.details = dict(details)
        self._source = source
        # A twin, so that field and report form no cycle and their arrays are freed at once.
        self._field = Field._adopt(field.space, field.values)
        self._labels = getattr(source, "components", None)

    @cached_property
    def _source_space(self) -> Space:
        assert isinstance(self._source, Source)
        return foreign_space(self._source, self._field.space) or self._field.space

    @cached_property
    def distance(self) -> float:
        """The L2 distance to the source; for samples, the weighted RMS misfit."""
        source, field = self._source, self._field
        if isinstance(source, Samples):
            misfit = (field(source.points, "nearest") - source.values).reshape(len(source.points), -1)
            return float(np.sqrt(np.average((misfit**2).sum(axis=1), weights=source.weights)))
        if self._source_space is not field.space:
            transfer = TransferCache("nan", self.details.get("gap")).get(self._source_space, field.space)
            return float(transfer.distance(source, field))
        return float(np.sqrt(squared_distances(field, source, field.space).sum()))

    @cached_property
    def integral_before(self) -> Any:
        """Of each component of the source, over its own mesh; None for samples."""
        if isinstance(self._source, Samples):
            return None
        return integrate(self._source, self._source_space)[()]

    @cached_property
    def integral_after(self) -> Any:
        return self._field.integral()

    @cached_property
    def range_before(self) -> tuple[Array, Array]:
        """The least and greatest of each component of the source."""
        if isinstance(self._source, Samples):
            return self._source.values.min(axis=0), self._source.values.max(axis=0)
        return value_range(self._source, self._source_space)

    @cached_property
    def range_after(self) -> tuple[Array, Array]:
        return value_range(self._field, self._field.space)

    def as_dict(self) -> dict[str, Any]:
        """Every figure, as plain numbers and lists."""
        names = ("distance", "integral_before", "integral_after", "range_before", "range_after")
        figures = {name: getattr(self, name) for name in (*names, "residual", "seconds")}
        space = self._field.space
        head = {"method": self.method, "space": space.name, "dofs": space.size}
        merged = {**head, "components": self._labels, **figures, **self.details}
        return {name: np.asarray(value).tolist() for name, value in merged.items()}

    def __str__(self) -> str:
        space = self._field.space
        residual = "" if self.residual is None else f", residual {self.residual:.1e}"
        measure = "RMS misfit at the samples" if self.integral_before is None else "L2 distance to the source"
        lines = [
            f"{self.method} fit in {space.name}: {space.size} DOFs{residual}, time {self.seconds:.3g} s",
            f"  {measure}: {self.distance:.6g}",
        ]
        columns = {
            "integral before": self.integral_before,
            "integral after": self.integral_after,
            "range before": self.range_before,
            "range after": self.range_after,
        }
        count = np.size(self.integral_after)
        table = [["component", *(self._labels or map(str, range(count)))]] * (count > 1)
        for title, figures in columns.items():
            if isinstance(figures, tuple):
                pairs = zip(*map(np.ravel, figures), strict=True)
                table.append([title, *(f"{low:.5g} .. {high:.5g}" for low, high in pairs)])
            elif figures is not None:
                table.append([title, *(f"{value:.8g}" for value in np.ravel(figures))])
        cells = [[text.ljust(max(map(len, column))) for text in column] for column in table]
        lines += ["  " + "   ".join(row).rstrip() for row in zip(*cells, strict=True)]
        for name, value in self.details.items():
            if name != "iterations":
                shown = " ".join(f"{v:.4g}" if isinstance(v, float) else str(v) for v in np.ravel(value).tolist())
                lines.append(f"  {name.replace('_', ' ')}: {shown}")
        return "\n".join(lines)

    __repr__ = __str__
