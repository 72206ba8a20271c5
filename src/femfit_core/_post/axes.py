"""Vectors and tensors in cylindrical or spherical axes, or in those of a line.

Such components belong to other directions at each point. So the result is a plain array with named
components, which nothing turns, smooths or maps as if it were in the global axes.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, three_axes
from .._errors import FemfitError
from .._field.field import Field
from .._field.meaning import Meaning
from .._field.source import Owned
from .invariants import at_nodes

#: The names of the three axes: radial, tangential and axial; radial, polar and azimuthal; and along
#: a line, meridional and hoop.
_LETTERS = {"cylindrical": "rtz", "spherical": "rtp", "line": "lmh"}
_ENTRIES = (0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)
_USAGE = (
    "--axes takes cylindrical:z or spherical, perhaps with an origin as in cylindrical:z@10,0,0"
)
#: A point lies on the axis, and a direction has no share in another, within this fraction.
ROUND_OFF = 1e-12
#: A direction lies along a line within this angle, as typed coordinates may leave it.
ALONG = 1e-3


def _numbers(text: str, whole: str) -> Array:
    try:
        numbers = np.array(text.split(","), float)
    except ValueError:
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all() or len(numbers) not in (2, 3):
        raise FemfitError(f"{_USAGE}; got {whole!r}")
    return np.pad(numbers, (0, 3 - len(numbers)))


def _across(vectors: Array, axis: Array) -> Array:
    """Unit vectors (n, 3) normal to a unit axis. On the axis itself, a global one serves."""
    rest = vectors - np.outer(vectors @ axis, axis)
    spare = np.eye(3)[np.abs(axis).argmin()]
    lengths = np.linalg.norm(rest, axis=1)
    rest[lengths <= ROUND_OFF * np.linalg.norm(vectors, axis=1)] = spare - (spare @ axis) * axis
    return np.asarray(rest / np.linalg.norm(rest, axis=1, keepdims=True))


def is_local(meaning: Meaning) -> bool:
    """Whether some values are components in such axes."""
    letters = set("".join(meaning.labels))
    is_named = meaning.kind == "array" and all(len(label) <= 2 for label in meaning.labels)
    return is_named and any(own[0] in letters and letters <= set(own) for own in _LETTERS.values())


def refuse_local(meaning: Meaning) -> None:
    if is_local(meaning):
        raise FemfitError(
            f"the components {' '.join(meaning.labels)} are in local axes already, which the file "
            "does not describe; take the result from before --axes"
        )


@dataclass(frozen=True)
class Axes:
    """What the option `--axes` asks for."""

    kind: str
    #: A unit vector: the axis, or for a line the direction that is to be the meridional one.
    axis: Array | None
    origin: Array
    #: The unit vector along a line.
    line: Array | None = None

    @classmethod
    def parsed(cls, text: str, line: Array | None = None) -> "Axes":
        """From "KIND:AXIS@ORIGIN". The axis is x, y, z or a direction, and `line` is a path's."""
        head, _, origin = str(text).lower().replace(" ", "").partition("@")
        kind, _, word = head.partition(":")
        if kind == "line" and line is None:
            raise FemfitError("--axes line is for probe --path")
        if kind not in _LETTERS or (kind == "cylindrical" and not word):
            raise FemfitError(f"{_USAGE}; got {text!r}")
        axis = np.eye(3)["xyz".index(word)] if word in ("x", "y", "z") else None
        axis = _numbers(word, text) if word and axis is None else axis
        if axis is not None and not axis.any():
            raise FemfitError(f"the axis of --axes {text} has no length")
        if kind == "line" and line is not None:
            if axis is None and line[2]:
                raise FemfitError(
                    "the line leaves the x-y plane; name its meridional direction, "
                    "as in --axes line:y"
                )
            if axis is not None and np.linalg.norm(np.cross(axis, line)) <= ALONG * np.linalg.norm(
                axis
            ) * np.linalg.norm(line):
                raise FemfitError(f"the meridional direction of --axes {text} lies along the line")
        units = (None if v is None else v / np.linalg.norm(v) for v in (axis, line))
        return cls(kind, next(units), _numbers(origin or "0,0", text), next(units))

    def frames(self, x: Array) -> Array:
        """(n, 3, 3): the axes as rows, at points (n, dim)."""
        offsets, z = three_axes(x) - self.origin, np.eye(3)[2]
        if self.kind == "line":
            assert self.line is not None
            # In a plane model the hoop direction is z.
            wanted = np.cross(z, self.line) if self.axis is None else self.axis
            meridional = _across(wanted[None], self.line)[0]
            return np.tile([self.line, meridional, np.cross(self.line, meridional)], (len(x), 1, 1))
        axis = z if self.axis is None else self.axis
        outwards = _across(offsets, axis)
        around = np.cross(axis, outwards)
        if self.kind == "cylindrical":
            return np.stack(np.broadcast_arrays(outwards, around, axis), axis=1)
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        radial = np.where(lengths > 0, offsets / np.where(lengths > 0, lengths, 1), axis)
        return np.stack([radial, np.cross(around, radial), around], axis=1)

    def components(self, values: Array, x: Array, meaning: Meaning) -> tuple[Array, Meaning]:
        """Values (n, ...) at points (n, dim), as (n, component), and what those are.

        Other values than vectors and tensors stay as they are. A component is left out if it lies
        wholly in directions that the values lack, as zz does for a plane tensor.
        """
        refuse_local(meaning)
        if meaning.kind not in ("vector", "tensor"):
            return values, meaning
        frames, letters = self.frames(x), _LETTERS[self.kind]
        reach = np.abs(frames).max(axis=0, initial=0) > ROUND_OFF
        if meaning.kind == "vector":
            count = meaning.shape[0]
            vectors = values[:, [meaning.index(axis) for axis in "xyz"[:count]]]
            turned = (frames[:, :, :count] @ vectors[:, :, None])[:, :, 0]
            found = {letters[a]: turned[:, a] for a in range(3) if reach[a, :count].any()}
        else:
            meaning.warn_of_guesses()
            turned = frames @ meaning.tensors(values) @ frames.mT
            is_given = reach @ (meaning.tensors(np.ones((1, *meaning.shape)))[0] != 0) @ reach.T
            is_full = len(meaning.entries or ()) > len(
                {frozenset(e) for e in meaning.entries or ()}
            )
            entries = [*_ENTRIES, *((b, a) for a, b in _ENTRIES[3:] if is_full)]
            factors = np.where(np.eye(3), 1, 1 + bool(meaning.engineering_shear))
            found = {
                letters[a] + letters[b]: factors[a, b] * turned[:, a, b]
                for a, b in entries
                if is_given[a, b]
            }
        caveat = f"the components {' '.join(found)} are in {self.kind} axes"
        quantity = meaning.quantity.derived().with_caveats(caveat)
        local = Meaning("array", tuple(found), quantity=quantity).of((len(found),))
        return np.transpose(list(found.values())), local

    def field(self, field: Field) -> Field:
        """A field's components at the points of its DOFs."""
        refuse_local(field.meaning)
        if field.kind not in ("vector", "tensor"):
            return field
        nodal = at_nodes(field)
        values, meaning = self.components(
            nodal.values, np.nan_to_num(nodal.space.points), nodal.meaning
        )
        return Field(nodal.space, Owned(np.ascontiguousarray(values)), meaning)


def in_axes(field: Field, axes: str) -> Field:
    """Give a vector's or a tensor's components in cylindrical or spherical axes.

    Parameters
    ----------
    field
        A Field of vectors or tensors. Fit it first: the result is only an array of numbers.
    axes
        "cylindrical:z" for the axes r, t and z about the z axis, or "spherical" for r, t and p,
        where t runs from pole to pole. The axis may be x, y, z or a direction such as "1,1,0". An
        origin follows an @, as in "cylindrical:z@10,0,0".

    Returns
    -------
    Field
        Its components are named after the axes, such as "r" or "tt".

    Examples
    --------
    >>> mesh = ff.Mesh([[1, 0], [0, 1], [2, 2]], {"triangle": [[0, 1, 2]]})
    >>> pull = ff.point_field(mesh, [[100, 0, 0]] * 3, components=("xx", "yy", "xy"))
    >>> ff.in_axes(pull, "cylindrical:z")["tt"].values.round(9).tolist()
    [0.0, 100.0, 50.0]
    """
    if not isinstance(field, Field) or field.kind not in ("vector", "tensor"):
        what = f"a {field.kind}" if isinstance(field, Field) else type(field).__name__
        raise FemfitError(f"only a Field of vectors or tensors has axes; got {what}")
    return Axes.parsed(axes).field(field)
