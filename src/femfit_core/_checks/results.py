"""The outcome of the checks."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


class Failure(Exception):
    """What is wrong, and where."""


def monomial_name(powers: Iterable[int]) -> str:
    return " ".join(f"{x}^{n}" for x, n in zip("xyz", powers, strict=False) if n) or "1"


class Result(NamedTuple):
    name: str
    passed: bool
    message: str

    def __bool__(self) -> bool:
        return self.passed


@dataclass(frozen=True)
class Conformance:
    """A `Result` for each check, by its name."""

    subject: str
    results: Mapping[str, Result]

    @property
    def passed(self) -> bool:
        return all(self)

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, name: str) -> Result:
        return self.results[name]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results.values())

    def as_dict(self) -> dict[str, Any]:
        checks = {r.name: {"passed": r.passed, "message": r.message} for r in self}
        return {"name": self.subject, "passed": self.passed, "checks": checks}

    def __str__(self) -> str:
        lines = [f"  {'ok  ' if r.passed else 'FAIL'}  {r.name:12}  {r.message}" for r in self]
        return "\n".join([f"{self.subject}: {'passed' if self.passed else 'FAILED'}", *lines])

    __repr__ = __str__
