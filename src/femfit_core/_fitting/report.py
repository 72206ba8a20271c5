"""What a fit did to its source."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .._fields.extremes import value_range
from .._fields.field import Field
from .._fields.integration import integrate, squared_distances
from .._fields.invariants import tensor_labels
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
        transfers: TransferCache,
    ) -> None:
        self.method = method
        self.seconds = seconds
        self.residual = residual
        self.details = dict(details)
        self._source = source
        self._transfers = transfers
        # A twin, so that field and report form no cycle and their arrays are freed at once.
        self._field = Field._adopt(field.space, field.values)
        self._labels = getattr(source, "components", None) or tensor_labels(field.shape) or None

    @cached_property
    def _source_space(self) -> Space:
        assert isinstance(self._source, Source)
        return foreign_space(self._source, self._field.space) or self._field.space

    @cached_property
    def distance(self) -> float:
        """The L2 distance to the source; for samples, the weighted RMS misfit."""
        source, field = self._source, self._field
        if isinstance(source, Samples):
            misfit = (field(source.points, "nearest") - source.values).reshape(
                len(source.points), -1
            )
            return float(np.sqrt(np.average((misfit**2).sum(axis=1), weights=source.weights)))
        if self._source_space is not field.space:
            return float(self._transfers.get(self._source_space).distance(source, field))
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
        return describe(self.as_dict())

    __repr__ = __str__


def describe(figures: Mapping[str, Any]) -> str:
    """A report's figures as text."""
    rest = dict(figures)
    method, space, dofs, labels = (rest.pop(k) for k in ("method", "space", "dofs", "components"))
    residual, seconds, distance = (rest.pop(k) for k in ("residual", "seconds", "distance"))
    solved = "" if residual is None else f", residual {residual:.1e}"
    scattered = rest["integral_before"] is None
    measure = "RMS misfit at the samples" if scattered else "L2 distance to the source"
    lines = [
        f"{method} fit in {space}: {dofs} DOF{'s' * (dofs > 1)}{solved}, time {seconds:.3g} s",
        f"  {measure}: {distance:.6g}",
    ]
    count = np.size(rest["integral_after"])
    table = [["component", *(labels or map(str, range(count)))]] * (count > 1)
    for name in ("integral_before", "integral_after"):
        if (values := rest.pop(name)) is not None:
            table.append([name.replace("_", " "), *(f"{value:.8g}" for value in np.ravel(values))])
    for name in ("range_before", "range_after"):
        pairs = zip(*map(np.ravel, rest.pop(name)), strict=True)
        table.append([name.replace("_", " "), *(f"{a:.5g} .. {b:.5g}" for a, b in pairs)])
    cells = [[text.ljust(max(map(len, column))) for text in column] for column in table]
    lines += ["  " + "   ".join(row).rstrip() for row in zip(*cells, strict=True)]
    rest.pop("iterations", None)
    for name, value in rest.items():
        words = [f"{v:.4g}" if isinstance(v, float) else str(v) for v in np.ravel(value).tolist()]
        lines.append(f"  {name.replace('_', ' ')}: {' '.join(words)}")
    return "\n".join(lines)
