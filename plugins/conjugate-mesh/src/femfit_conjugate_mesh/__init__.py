"""Least-squares fitters after Brauchli and Oden."""

import femfit_core as ff


@ff.hookimpl
def femfit_fitters() -> list[ff.Method]:
    return [
        ff.Method(name, ff.deferred(target, __name__), summary=summary)
        for name, target, summary in (
            ("conjugate", ".projection:Conjugate", "the L2 projection on the whole mesh"),
            ("local", ".projection:Local", "the L2 projection cell by cell; the result may jump"),
        )
    ]
