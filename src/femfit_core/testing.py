"""For the tests of a plugin:

from femfit_core.testing import conformance_test
test_mine = conformance_test("MyElement", "my-rule", "my-method")
"""

from collections.abc import Callable
from typing import Any

from ._registry.registry import Registry

__all__ = ["conformance_test"]


def conformance_test(*subjects: Any, registry: Registry | None = None) -> Callable[[Any], None]:
    """A pytest test with a case for each element, rule or method, given by name or as an object."""
    import pytest

    from ._checks.runner import check

    if not subjects:
        raise TypeError("name at least one element, rule or method to check")

    @pytest.mark.parametrize("subject", subjects, ids=lambda s: getattr(s, "name", s))
    def test(subject: Any) -> None:
        report = check(subject, registry=registry)
        if not report.passed:
            pytest.fail(str(report), pytrace=False)

    return test
