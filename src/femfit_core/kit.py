"""The numerical building blocks for authors of fitters, formats and transfers.

Importing this loads Numba, so do it where the work is done, not where hooks are registered.
"""

from ._arrays import Array
from ._compiled.threads import in_parallel, inlined, kernel
from ._fields.part import Part
from ._fields.sources import Source, as_source
from ._fitting.gram import Gram
from ._geometry.sites import Sites
from ._io.layout import Snapshot

__all__ = ["Array", "Gram", "Part", "Sites", "Snapshot", "Source", "as_source", "in_parallel", "inlined", "kernel"]
