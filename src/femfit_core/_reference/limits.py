"""Sizes beyond which work would run on for hours, so that a slip is refused at once."""

from .._errors import FemfitError
from .cells import Cell

#: By the dimension of the cell.
MOST_ORDER = {1: 100, 2: 20, 3: 10}
MOST_RULE_DEGREE = {1: 1000, 2: 300, 3: 120}
#: For each element of an exact pair.
MOST_EXACT_DOFS, MOST_EXACT_ORDER = 64, 20
#: The order, if either has an irrational node such as a Gauss point.
MOST_IRRATIONAL_ORDER = 9


def require_order(cell: Cell, order: int) -> None:
    if order > MOST_ORDER[cell.dim]:
        raise FemfitError(
            f"order {order} is beyond the limit of {MOST_ORDER[cell.dim]} on a {cell.name}"
        )


def require_rule_degree(cell: Cell, degree: int) -> None:
    if degree > MOST_RULE_DEGREE[cell.dim]:
        raise FemfitError(
            f"a rule of degree {degree} is beyond the limit of {MOST_RULE_DEGREE[cell.dim]} "
            f"on a {cell.name}"
        )
