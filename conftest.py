import os
from types import SimpleNamespace

import pytest
from hypothesis import settings

# Before NumPy loads: with several test workers, its threads would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def plugin():
    """`plugin(elements=[...])` registers those objects for the length of a test."""
    import femfit_core as ff

    names = []

    def hook(items):
        return ff.hookimpl(lambda: items)

    def register(**offers):
        hooks = {f"femfit_{kind}": hook(items) for kind, items in offers.items()}
        names.append(ff.registry.register(SimpleNamespace(**hooks)))

    yield register
    for name in names:
        ff.registry.unregister(name)
