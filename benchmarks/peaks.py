"""The von Mises peak against the true one: the table of docs/peaks.md. It needs `ccx` and Gmsh."""

import shutil
import warnings
from pathlib import Path

import numpy as np
from harness import best_time
from scaling import verdict

import femfit_core as ff

#: In percent, by the cells' degree: the most for the mean error with the deck and without, and for
#: the worst.
FLOORS = {2: (0.8, 1.2, 5.0), 1: (6.0, 6.0, np.inf)}


def _without_deck(path: Path) -> Path:
    (folder := path.parent / "alone").mkdir(exist_ok=True)
    return Path(shutil.copy(path.with_suffix(".frd"), folder))


def _errors(path: Path, true: float) -> tuple[int, list[float]]:
    """In percent: of the solver, `conjugate`, and twice `equilibrated`; and the two stated ones."""
    gauss, nodal = ff.read(path).fields["stress"], ff.read(_without_deck(path)).fields["STRESS"]
    peaks = [ff.fit(gauss).report.peak]
    peaks += [ff.fit(field, method="equilibrated").report.peak for field in (gauss, nodal)]
    found = [ff.von_mises(nodal).values.max(), *(peak["fitted"] for peak in peaks)]
    stated = [peak["fitted_error_percent"] or np.nan for peak in peaks[1:]]
    (block,) = gauss.space.mesh.blocks.values()
    return block.element.degree, [*(100 * (value / true - 1) for value in found), *stated]


def peaks() -> bool:
    from raisers import RAISERS, solved, true_peak

    warnings.simplefilter("ignore", ff.FemfitWarning)
    columns = "CalculiX | `conjugate` | `equilibrated` | from the `.frd` alone | Stated error"
    print(f"| Model | {columns} |\n|---|" + "--:|" * 5)
    rows: dict[int, list[list[float]]] = {2: [], 1: []}
    for raiser in RAISERS:
        for element, count in raiser.meshes:
            degree, errors = _errors(solved(raiser, element, count), true_peak(raiser))
            rows[degree].append(errors)
            cells = " | ".join(f"{error:+.2f}" for error in errors[:4])
            print(f"| {raiser.name}, {element}, {count} | {cells} | {errors[4]:.1f} |", flush=True)
    print(f"\n| Cells | {columns}: median (covers) |\n|---|" + "--:|" * 5)
    verdicts = []
    for degree, name in ((2, "quadratic"), (1, "linear")):
        errors, stated = np.split(np.abs(rows[degree]), [4], axis=1)
        means, worst = errors.mean(axis=0), errors.max(axis=0)
        median, covers = np.nanmedian(stated), np.mean(errors[:, 2:] <= stated)
        cells = " | ".join(f"{a:.2f}% ({b:.1f})" for a, b in zip(means, worst, strict=True))
        print(f"| {len(errors)} {name} meshes | {cells} | {median:.1f}% ({covers:.0%}) |")
        figures = *means[2:], worst[2:].max()
        verdicts.append(
            (f"{name}: within {FLOORS[degree]}", np.less_equal(figures, FLOORS[degree]).all())
        )
        verdicts.append((f"{name}: the stated error is honest", covers >= 0.9 and median < 2.5))
    met = [verdict(*own) for own in verdicts]
    return all(met)


def peak_times() -> bool:
    """On models of just over 10,000 nodes, where CalculiX is relatively fastest."""
    from raisers import RAISERS, model_of
    from solved import solve

    warnings.simplefilter("ignore", ff.FemfitWarning)
    notch, ratios = RAISERS[1], []
    for element, count, scale in TIMED:
        path, theirs = solve(model_of(notch, element, count, scale))
        fields = [ff.read(path).fields["stress"] for _ in range(3)]
        nodes = len(fields[0].space.mesh.points)
        ours = best_time(
            lambda own=fields: ff.fit(own.pop(), method="equilibrated").report.peak, 3
        )[0]
        print(f"{element}, {nodes} nodes: equilibrated {ours:.2f} s, CalculiX {theirs:.2f} s")
        ratios.append(ours / theirs)
    return verdict(f"at most {max(ratios):.2f} times CalculiX's time (under 1)", max(ratios) < 1)


#: The element, the cells to the quarter turn, and the factor on the size of the largest cells.
TIMED = [
    ("C3D10", 6, 0.19),
    ("C3D20R", 6, 0.14),
    ("C3D8", 8, 0.16),
    ("C3D4", 8, 0.18),
    ("CPE6", 8, 0.08),
]
STUDIES = {"peaks": peaks, "peak-times": peak_times}
