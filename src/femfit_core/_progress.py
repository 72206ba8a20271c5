"""Long work tells how far it is, to whatever shows that."""

from collections.abc import Callable
from contextvars import ContextVar

#: It is told an activity and the share of it that is done, which is 1 at the end.
listener: ContextVar[Callable[[str, float], None] | None] = ContextVar("progress", default=None)
