"""Recovered stresses against CalculiX's own: the tables of docs/methods.md. It needs `ccx`."""

import copy
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from harness import best_time
from scaling import verdict

import femfit_core as ff
from femfit_core import kit

SMOOTHING = ("conjugate", "average", "spr")
COLUMNS = (*(f"`{name}`" for name in SMOOTHING), "`equilibrated`", "from stresses alone")


class Row(NamedTuple):
    name: str
    nodes: int
    #: CalculiX's root-mean-square error, over the like norm of the stress.
    theirs: float
    #: By column: errors over CalculiX's, and effectivities.
    shares: np.ndarray
    effectivities: np.ndarray
    #: The relative errors at D: CalculiX's, and then by column.
    at_d: np.ndarray


def _alone(raw: ff.Field) -> ff.Field:
    bare = copy.copy(raw)
    bare.model = kit.Model()
    return ff.fit(bare, None, "equilibrated", poisson=0.3)


def _measured(model) -> Row:
    from solved import solve

    path, _ = solve(model)
    raw, theirs = ff.read(path).fields["stress"], ff.read(path.with_suffix(".frd")).fields["STRESS"]
    fits = [ff.fit(raw, None, name) for name in (*SMOOTHING, "equilibrated")] + [_alone(raw)]
    x = raw.space.mesh.points
    true = model.truth(x)
    found = [field.meaning.tensors(field(x, "nearest")) for field in (theirs, *fits)]
    errors = np.sqrt([np.nansum(np.square(own - true)) for own in found])
    at_d = np.full(len(found), np.nan)
    if model.target:
        place = np.linalg.norm(x - model.target[0], axis=1).argmin()
        at_d = np.array([own[place, 1, 1] / model.target[1] - 1 for own in found])
    effectivities = np.full(len(fits), np.nan)
    if not np.isnan(true).any():
        rows, columns = np.transpose(raw.meaning.entries)
        by_cell = raw.cell_distance(lambda x: model.truth(x)[:, rows, columns])
        true_error = np.linalg.norm(by_cell.values)
        effectivities = np.array([fit.report.distance / true_error for fit in fits])
    norm = np.sqrt(np.nansum(np.square(true)))
    shares = errors[1:] / errors[0]
    return Row(model.name, len(x), errors[0] / norm, shares, effectivities, at_d)


def _line(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _table(models: Sequence) -> tuple[list[Row], np.ndarray]:
    rows = []
    for row in map(_measured, models):
        rows.append(row)
        shares = (f"{share:.2f}" for share in row.shares)
        _line(row.name, row.nodes, f"{row.theirs:.1%}", *shares)
    means = np.exp(np.log([row.shares for row in rows]).mean(axis=0))
    _line("**Geometric mean**", "", "", *(f"**{mean:.2f}**" for mean in means))
    return rows, means


def accuracy() -> bool:
    from solved import CLOSED_FORMS, NAFEMS

    warnings.simplefilter("ignore", ff.FemfitWarning)
    _line("Model", "Nodes", "CalculiX", *COLUMNS)
    print("|---|" + "--:|" * 7)
    (rows, means), (others, _) = _table(NAFEMS), _table(CLOSED_FORMS)
    at_d = np.abs([row.at_d for row in rows]).mean(axis=0)
    _line("Mean error at D", "", *(f"{error:.1%}" for error in at_d))
    every = np.array([row.effectivities for row in (*rows, *others)])
    ranges = zip(np.nanmin(every, axis=0), np.nanmax(every, axis=0), strict=True)
    _line("Effectivity", "", "", *(f"{low:.2f} to {high:.2f}" for low, high in ranges))
    worst = np.max([row.shares[-2:] for row in rows])
    verdicts = [
        verdict(f"with the deck {means[-2]:.2f} (at most 0.3)", means[-2] <= 0.3),
        verdict(f"from stresses alone {means[-1]:.2f} (at most 0.55)", means[-1] <= 0.55),
        verdict(f"the worst model {worst:.2f} (at most 0.8)", worst <= 0.8),
        verdict(f"at D {at_d[-2]:.2%} (under 1%)", at_d[-2] < 0.01),
    ]
    return all(verdicts)


def growth() -> bool:
    from solved import solve, vessel

    figures = []
    for size in (0.2, 0.085):
        path, seconds = solve(vessel("C3D10", size))
        raw = ff.read(path).fields["stress"]
        ours = best_time(lambda raw=raw: ff.fit(raw, None, "equilibrated"), 2)[0]
        figures.append((raw.space.mesh.cell_count, ours, seconds))
        print("{} tet10: equilibrated {:.2f} s, CalculiX {:.2f} s".format(*figures[-1]))
    cells, slower, _ = np.divide(*figures[::-1])
    return verdict(
        f"{slower:.1f} times the time for {cells:.1f} times the cells", slower < 1.3 * cells
    )


STUDIES = {"accuracy": accuracy, "recovery-growth": growth}
