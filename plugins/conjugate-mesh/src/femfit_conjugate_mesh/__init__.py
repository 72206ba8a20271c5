"""Least-squares fitters after Brauchli and Oden."""

import femfit_core as ff

_METHODS = (
    ("conjugate", ".conjugate:Conjugate", "the L2 projection on the whole mesh"),
    ("local", ".projection:Local", "the L2 projection cell by cell; the result may jump"),
    ("lumped", ".lumped:Lumped", "weighted means, with no system to solve; smooths"),
    ("bounded", ".bounded:Bounded", "the closest field within bounds that keeps the integral"),
)


@ff.hookimpl
def femfit_fitters() -> list[ff.Method]:
    return [
        ff.Method(name, ff.deferred(target, __name__), summary=summary)
        for name, target, summary in _METHODS
    ]
