"""Ranks that learn of each other's errors, rather than wait for ever."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import femfit_core as ff


class Stopped(Exception):
    """Some rank failed. Every rank of the team raises this, with the same first error."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class Team:
    """All communication starts with `share`, which a failing rank answers with its error."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank = comm, comm.rank

    def share(self, topic: Any, value: Any = None, error: BaseException | None = None) -> list[Any]:
        """Every rank's value. All must be at the same `topic`."""
        topics, values, errors = zip(*self.comm.allgather((topic, value, error)), strict=True)
        for failure in filter(None, errors):
            raise Stopped(failure)
        if other := next((other for other in topics if other != topics[0]), None):
            raise Stopped(
                ff.FemfitError(f"the pieces differ: one has {topics[0]}, another {other}")
            )
        return list(values)

    @contextmanager
    def together(self, topic: str) -> Iterator[None]:
        """A block that ends on all ranks, or else fails on all."""
        try:
            yield
        except Stopped:
            raise
        except ff.FemfitError as error:
            self.share(topic, error=error)
        except Exception as error:
            self.share(topic, error=ff.FitError(f"rank {self.rank} failed: {error!r}"))
        else:
            self.share(topic)
