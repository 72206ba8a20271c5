"""The elastic constants of each region, and the cells that obey Hooke's law with them.

In d dimensions the `law` splits into two parts, which are fitted to each cell's mean stress S and
mean strain e:

    dev S = 2 mu dev e,    tr S / d - 2 mu tr e / d = 2 mu k (tr e + hoop strain) - s.

A constant from the user or the deck is kept unless a measured one explains the result clearly
better. Where no single thermal stress s explains it, s becomes a field, and so may 2 mu.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .law import Law, lame_ratio, poisson_ratio
from .measuring import median_ratio, median_slope, shear_modulus, shear_terms
from .options import GivenConstants, by_region
from .plane import mean_hoop_strains
from .result import Result, Tensors, cell_means
from .strains import ST_VENANT, stretched
from .stress_points import TINY, deviators_and_traces, squared_norms

#: Poisson's ratio where nothing tells it: that of steel, and near that of most metals.
DEFAULT_POISSON = 0.3
#: A higher Poisson's ratio is lowered to this, since the Lamé ratio is infinite at 0.5.
MOST_POISSON = 0.49999
#: A measured Poisson's ratio is rounded to so many decimals, about as many as result files have,
#: so that one material in several regions needs only one Trefftz basis.
POISSON_DECIMALS = 5
#: A cell obeys Hooke's law if its mean stress does so to within this fraction. That leaves room for
#: strains that are differences of displacements printed to 6 digits.
HOOKE_TOLERANCE = 0.005
#: This fraction of the model's mean square stress is added to each cell's in such tests, so that
#: a cell with next to no stress does not fail.
STRESS_FLOOR = 1e-4
#: The rounding of a displacement, as a fraction of its size, in a file with six digits.
DIGITS = 5e-6
#: Solvers extrapolate to the nodes in different ways. So averaged stresses may also miss the law by
#: a part of what averaging changes: so many times the part that is typical, and at most so much.
AVERAGING_MARGIN, MOST_AVERAGING = 4.0, 0.5
#: A field is corrected so often by what it leaves unexplained. The first step alone would flatten
#: it at the boundary, where a linear cell shows only the mean of a slope.
CORRECTIONS = 8
#: Its slopes are taken anew in so many of those steps.
SLOPE_CORRECTIONS = 2
#: Constants are kept unless others miss the result so many times less, in the median ...
CLEARLY_BETTER = 3.0
#: ... and they are always kept if they miss by less than this fraction of the stress.
NEGLIGIBLE_MISS = 3e-4
#: The thermal stress becomes a field if a single value fails in more than this fraction of cells.
FAILING_FRACTION = 0.02
#: Where a deck says of no temperature, it must fail in this fraction.
COLD_FAILING = 0.5
#: A measured modulus overrules a stated one only if this fraction of the cells obeys it.
OVERRULING = 0.5
#: A stated constant gets a note if it differs from the one that is used by more than this
#: fraction, and so by more than a rounding to three digits would.
CONTRADICTION = 0.01

#: What a deck may say of a material that the law covers.
VARYING, THERMAL = "constants that vary with temperature", "thermal strain"
GIVEN, DECK, MEASURED, ASSUMED = "given", "from the deck", "measured", "assumed"
#: A Poisson's ratio may differ by this much more, since it may be near zero.
POISSON_ROUNDING = 1e-3


class Constant(NamedTuple):
    value: float
    #: One of the four words above.
    origin: str


@dataclass(frozen=True)
class Material:
    """What was found for one region."""

    #: 2 mu, which is NaN if it is not known, and Poisson's ratio.
    modulus: Constant
    poisson: Constant
    is_plane_stress: bool
    #: The thermal stress, or None if it varies.
    thermal: float | None = 0.0
    modulus_varies: bool = False

    @property
    def young(self) -> float:
        return self.modulus.value * (1 + self.poisson.value)

    @property
    def lame_ratio(self) -> float:
        return float(lame_ratio(self.poisson.value, self.is_plane_stress))


class Stated(NamedTuple):
    """What the user and the deck say of a region, the user first."""

    young: list[Constant]
    poisson: list[Constant]
    departure: str

    @property
    def is_cold(self) -> bool:
        """Whether a deck alone gives the constants, and says of no temperature."""
        return not self.departure and [own.origin for own in self.poisson] == [DECK]

    def contradictions(self, material: Material) -> list[str]:
        """A note for each stated constant that was not used."""
        notes = []
        for name, stated, used in (
            ("Young's modulus", self.young, Constant(material.young, material.modulus.origin)),
            ("Poisson's ratio", self.poisson, material.poisson),
        ):
            for value, origin in stated:
                allowed = CONTRADICTION * abs(used.value) + POISSON_ROUNDING * (value < 1)
                is_other = abs(value - used.value) > allowed
                if not is_other or (origin == DECK and self.departure == VARYING):
                    continue
                if used.origin == GIVEN:
                    notes.append(f"{name} is taken as given, though the deck says {value:g}")
                else:
                    whose = "the deck says" if used.origin == DECK else "they show"
                    notes.append(
                        f"{name} {value:g} ({origin}) contradicts the stresses and displacements; "
                        f"{whose} {used.value:.4g}, which is used"
                    )
        return notes


def stated_constants(result: Result, given: GivenConstants) -> list[Stated]:
    """For each region."""
    count, deck = result.regions.max() + 1, result.model.materials
    firsts = result.source_cells[np.unique(result.regions, return_index=True)[1]]
    found = []
    for cell, *users in zip(firsts, *(by_region(own, count) for own in given[:2]), strict=True):
        young, poisson, why = (np.nan, np.nan, "") if deck is None else (a[cell] for a in deck[1:])
        if (given.young is None and young <= 0) or (
            given.poisson is None and (poisson <= -1 or poisson > 0.5)
        ):
            raise ff.FemfitError(
                "the deck's elastic constants are impossible; give --young and --poisson"
            )
        young, poisson = young if young > 0 else np.nan, poisson if -1 < poisson <= 0.5 else np.nan
        lists = [
            [Constant(float(v), o) for v, o in ((user, GIVEN), (own, DECK)) if not np.isnan(v)]
            for user, own in zip(users, (young, poisson), strict=True)
        ]
        found.append(Stated(lists[0], lists[1], str(why)))
    return found


def _poisson(value: float, origin: str) -> list[Constant]:
    """The constant, or nothing if it is impossible."""
    value = round(value, POISSON_DECIMALS)
    return [Constant(min(value, MOST_POISSON), origin)] if -1 < value <= 0.5001 else []


def _first_good(misses: list[Array], sizes: Array) -> int:
    """The first candidate that no later one is clearly better than."""
    medians = np.nan_to_num([np.median(np.abs(miss) / sizes) for miss in misses], nan=np.inf)
    return int(np.argmax(medians <= max(CLEARLY_BETTER * medians.min(), NEGLIGIBLE_MISS)))


def material_without_strains(stated: Stated, plane: bool, shown: float = np.nan) -> Material:
    """From what is stated, or else from a Poisson's ratio that the stresses have `shown`."""
    known = [own for constant in stated.poisson for own in _poisson(*constant)]
    poisson = [*known, *_poisson(shown, MEASURED), Constant(DEFAULT_POISSON, ASSUMED)][0]
    young = [*stated.young, Constant(np.nan, ASSUMED)][0]
    return Material(young._replace(value=young.value / (1 + poisson.value)), poisson, plane)


class Evidence:
    """Each cell's mean stress and strain, and how closely they can be expected to agree."""

    def __init__(self, result: Result, strains: Tensors, radial: int | None) -> None:
        assert result.displacements is not None
        self.result, self.strains, self.radial = result, strains, radial
        self.stress = cell_means(result.rules, result.stresses)
        self.strain = result.comparable(strains)
        if result.measure == ST_VENANT:
            self.stress = stretched(self.stress, -self.strain)
        self.hoop = mean_hoop_strains(result, strains, radial)
        zz = result.out_of_plane
        self.out_of_plane = 0 * self.hoop if zz is None else cell_means(result.rules, zz)
        squares = result.mean_squares
        self.sizes = np.sqrt(squares + STRESS_FLOOR * squares.mean() + TINY)
        lengths = np.linalg.norm(result.displacements, axis=1)
        rounding = [(lengths[r.part.nodes] * r.slopes).mean(axis=1) for r in strains.rules]
        self._rounding = DIGITS * np.concatenate(rounding) / result.volumes
        #: (cell,): the error to expect of the strain.
        self.blur = self._rounding.copy()
        if result.is_averaged:
            changes = np.sqrt(squared_norms(self.strain - strains.means()))
            for region in range(result.regions.max() + 1):
                if not len(cells := self._telling(region)):
                    continue
                modulus = shear_modulus(self.stress[cells], self.strain[cells])
                typical = median_ratio(self._shear_misses(cells, modulus), modulus * changes[cells])
                share = np.fmin(AVERAGING_MARGIN * typical, MOST_AVERAGING)
                self.blur += (result.regions == region) * share * changes
        if result.is_deformed:  # the measures of strain are right to second order only
            self.blur += 0.5 * squared_norms(self.strain)

    def _telling(self, region: int) -> Array:
        """A region's cells, but for those whose stress was averaged with another material's."""
        result, is_own = self.result, self.result.regions == region
        if result.is_averaged and not is_own.all():
            is_own &= result.incidence @ (~is_own @ result.incidence) == 0
        return np.flatnonzero(is_own)

    def allowed(self, moduli: Array | float, cells: Array | slice = slice(None)) -> Array:
        """By how much the stress of some cells may miss the law."""
        return HOOKE_TOLERANCE * self.sizes[cells] + moduli * self.blur[cells]

    def _shear_misses(self, cells: Array, moduli: Array | float) -> Array:
        misses = self.stress[cells] - np.reshape(moduli, (-1, 1)) * self.strain[cells]
        return np.sqrt(squared_norms(deviators_and_traces(misses)[0]))

    def _bulk_terms(
        self, cells: Array | slice, moduli: Array | float, is_plane_stress: Array | bool
    ) -> tuple[Array, Array]:
        """x and y, of which the law says y = k x - s."""
        dim = self.result.dim
        stress, strain = (own[cells, :dim].sum(axis=1) for own in (self.stress, self.strain))
        x = moduli * (strain + self.hoop[cells]) + is_plane_stress * self.out_of_plane[cells]
        return x, (stress - moduli * strain) / dim

    def _own_moduli(self, cells: Array | slice, usual: Array | float) -> Array:
        """2 mu of each cell alone. One without shear strain tells nothing, and has the `usual`."""
        products, squares = shear_terms(self.stress[cells], self.strain[cells])
        floor = (self.allowed(usual, cells) / usual) ** 2
        return np.asarray((products + floor * usual) / (squares + floor))

    def _modulus_varies(self, cells: Array, modulus: float, stated: Stated, plane: bool) -> bool:
        """Whether it follows the temperature.

        A cell that has yielded seems softer too, but only in shear. So without a deck the bulk
        modulus must vary alike, or the shear modulus be a smooth function of the thermal strain.
        """
        own, allowed = self._own_moduli(cells, modulus), self.allowed(modulus, cells)
        fails = np.mean(self._shear_misses(cells, modulus) > allowed)
        least = COLD_FAILING if stated.is_cold else FAILING_FRACTION
        if fails <= least or stated.departure not in ("", VARYING) or own.min() <= 0:
            return False
        x, y = self._bulk_terms(cells, own, plane)
        traces = self.stress[cells, : self.result.dim].sum(axis=1)
        alike, constant = (
            y - median_ratio(y, x) * x,
            traces - median_ratio(traces, x / own) * x / own,
        )
        is_alike = CLEARLY_BETTER * self.result.dim * np.abs(alike).mean() < np.abs(constant).mean()
        if stated.departure != VARYING and not is_alike:
            heat = (lame_ratio(DEFAULT_POISSON, plane) * x - y) / own
            table = np.vander((heat - heat.mean()) / (np.ptp(heat) + TINY), 4)
            weights = np.sqrt(shear_terms(self.stress[cells], self.strain[cells])[1])
            own = table @ np.linalg.lstsq(table * weights[:, None], own * weights)[0]
        return bool(np.mean(self._shear_misses(cells, own) > allowed) < fails / CLEARLY_BETTER)

    def material(self, region: int, stated: Stated, is_plane_stress: bool) -> Material:
        """The constants of a region."""
        known = material_without_strains(stated, is_plane_stress)
        if not len(cells := self._telling(region)):
            return known
        poissons = [own for constant in stated.poisson for own in _poisson(*constant)]
        moduli = [
            Constant(young.value / (1 + poisson.value), young.origin)
            for young in stated.young
            for poisson in poissons
        ]
        measured = shear_modulus(self.stress[cells], self.strain[cells])
        # A material that has yielded evenly would pass for a softer one.
        may_overrule = (
            stated.departure in ("", THERMAL, VARYING)
            or len(stated.young) != 1
            or stated.young[0].origin != DECK
        )
        obeys = self._shear_misses(cells, measured) <= self.allowed(measured, cells)
        if measured > 0 and (not moduli or (may_overrule and obeys.mean() >= OVERRULING)):
            moduli.append(Constant(measured, MEASURED))
        if not moduli:
            return known
        # Most cells may have yielded, so the candidate counts that the most cells obey.
        obeying = [self._shear_misses(cells, m) <= self.allowed(m, cells) for m, _ in moduli]
        counts = np.sum(obeying, axis=1)
        first = int(np.argmax(counts >= (1 - FAILING_FRACTION) * counts.max()))
        if self._modulus_varies(cells, (modulus := moduli[first]).value, stated, is_plane_stress):
            return replace(known, modulus=modulus, thermal=None, modulus_varies=True)
        if not len(cells := cells[obeying[first]]):
            return known
        x, y = self._bulk_terms(cells, modulus.value, is_plane_stress)
        cold, warm = (
            _poisson(float(poisson_ratio(ratio, is_plane_stress)), MEASURED)
            for ratio in (median_ratio(y, x), median_slope(x, y))
        )
        choices = [(own, is_warm) for is_warm in (False, True) for own in poissons]
        choices += [(own, False) for own in cold] + [(own, True) for own in warm]
        choices += [(known.poisson, False), (known.poisson, True)]
        misses = [lame_ratio(own.value, is_plane_stress) * x - y for own, _ in choices]
        thermal = [float(np.median(m)) * c[1] for m, c in zip(misses, choices, strict=True)]
        misses = [miss - s for miss, s in zip(misses, thermal, strict=True)]
        allowed = self.allowed(modulus.value, cells) * (1 + abs(known.lame_ratio))
        fails = np.mean(np.abs(misses) > allowed, axis=1)
        best = _first_good(misses, self.sizes[cells])
        if stated.is_cold and fails[0] < (
            COLD_FAILING if fails[best] > FAILING_FRACTION else FAILING_FRACTION
        ):
            best = 0
        elif fails[best] > FAILING_FRACTION:
            return replace(known, modulus=modulus, thermal=None)
        material = Material(modulus, choices[best][0], is_plane_stress, thermal[best] + 0.0)
        agreeing = (
            o for value, o in stated.young if abs(value / material.young - 1) < HOOKE_TOLERANCE
        )
        return replace(material, modulus=modulus._replace(origin=next(agreeing, MEASURED)))

    def _corrections(self, values: list[Array], shown: list[Array]) -> Array:
        """(vertex,): what a field lacks, if it has `shown` (cell, point) at the solver's points and
        the solver has `values`."""
        result = self.result
        if result.is_averaged:
            columns = Tensors(result.rules, [own[..., None] for own in shown])
            shown = [own[..., 0] for own in result.averaged(columns).values]
        points = {rule.part.block.name: rule.points for rule in result.rules}
        rest = dict(zip(points, map(np.subtract, values, shown), strict=True))
        return self._projection.fit(ff.gauss_field(result.mesh, rest, points)).values

    @cached_property
    def _projection(self) -> ff.Fitter:
        return ff.prepare(self.result.topology.linear)

    def _fitted(self, law: Law, name: str, values: list[Array], is_free: Array) -> Law:
        """With its "moduli" or its "thermal" stress fitted to values at the solver's points."""
        rules, linear = self.result.rules, self.result.topology.linear
        is_curved = name == "thermal" and any(r.part.block.element.degree > 1 for r in rules)
        for step in range(CORRECTIONS):
            shown = [
                law.at(k, slice(None), r.solvers_hats)[name == "thermal"]
                for k, r in enumerate(rules)
            ]
            changed = {name: getattr(law, name) + is_free * self._corrections(values, shown)}
            if is_curved and step < SLOPE_CORRECTIONS:
                gradient = ff.grad(ff.Field(linear, changed[name]))
                changed["slopes"] = ff.fit(gradient, linear, "ppr").values
            law = replace(law, **changed)
        return law

    def law(self, materials: list[Material]) -> Law:
        """With the fields of the regions whose constants vary."""
        result, topology = self.result, self.result.topology
        law = uniform_law(result, materials, self.radial)
        if not law.varies.any():
            return law
        regions = topology.at_vertices(result.regions, np.maximum)
        if (is_soft := np.array([own.modulus_varies for own in materials])[regions]).any():
            by_cell = self._own_moduli(slice(None), cell_moduli(law))
            pairs = zip(topology.spans, result.rules, strict=True)
            values = [by_cell[s, None] * np.ones(len(r.points)) for s, r in pairs]
            law = self._fitted(law, "moduli", values, is_soft)
            law = replace(law, moduli=law.moduli.clip(by_cell.min() / 2))
        cold = replace(law, thermal=0 * law.thermal).applied(self.strains)[0]
        if result.is_averaged:
            cold = result.averaged(cold)
        elif cold.rules != result.rules:
            rules = zip(result.rules, *cold, strict=True)
            cold = Tensors(result.rules, [to.hats @ rule.at_vertices(v) for to, rule, v in rules])
        both = zip(cold.values, result.stresses, strict=True)
        values = [(a - b)[..., : result.dim].mean(axis=2) for a, b in both]
        is_warm = np.array([own.thermal is None for own in materials])[regions]
        return self._fitted(law, "thermal", values, is_warm)

    def scatter(self, stresses: Tensors) -> float:
        """The typical miss at the solver's own points, as a fraction of the stress; or 0.

        It tells formulations apart whose cells have the same means.
        """
        result = self.result
        if result.is_averaged or not all(rule.shows_all_strains for rule in result.rules):
            return 0.0
        if stresses.rules != result.rules:
            return 1.0
        squares = [
            squared_norms(a - b) for a, b in zip(stresses.values, result.stresses, strict=True)
        ]
        return float(np.median(np.sqrt(cell_means(result.rules, squares)) / self.sizes))

    def misses(self, law: Law, stresses: Tensors) -> tuple[Array, Array, Array]:
        """(cell,): how far the solver's stress is from the law's `stresses`, how far it may be, and
        how much of that is for rounding.

        A thermal stress that varies was fitted to the mean stress, which then proves nothing.
        """
        misses = cell_means(self.result.rules, self.result.stresses) - self.result.comparable(
            stresses
        )
        misses = np.where(law.varies[:, None], deviators_and_traces(misses)[0], misses)
        stiffness = cell_moduli(law) * (1 + np.abs(law.lame_ratios))
        return np.sqrt(squared_norms(misses)), self.allowed(stiffness), stiffness * self._rounding


def cell_moduli(law: Law) -> Array:
    """(cell,): the mean of 2 mu."""
    return np.concatenate([law.moduli[p.dofs].mean(axis=1) for p in law.result.topology.parts])


def uniform_law(result: Result, materials: list[Material], radial: int | None) -> Law:
    """With one value of each constant in each region."""
    rows = [
        (m.is_plane_stress, m.lame_ratio, m.modulus.value, m.thermal or 0.0, m.thermal is None)
        for m in materials
    ]
    is_plane_stress, ratios, moduli, thermal, varies = map(np.array, zip(*rows, strict=True))
    cells, vertices = result.regions, result.topology.at_vertices(result.regions, np.maximum)
    moduli = np.nan_to_num(moduli, nan=1.0)[vertices]
    return Law(
        result, is_plane_stress[cells], ratios[cells], radial, moduli, thermal[vertices],
        varies[cells],
    )  # fmt: skip


def warn_of_constants(result: Result, stated: list[Stated], materials: list[Material]) -> None:
    for own, material in zip(stated, materials, strict=True):
        for note in own.contradictions(material):
            kit.warn(note)
        # The stresses that solve a plane problem are the same for any ratio, unless it is heated.
        matters = result.dim == 3 or material.thermal is None
        if material.poisson.origin == ASSUMED and matters and not own.departure:
            kit.warn(
                f"Poisson's ratio is not known, and taken as {DEFAULT_POISSON}; give --poisson"
            )
