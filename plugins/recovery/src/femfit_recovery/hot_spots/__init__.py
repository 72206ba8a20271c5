"""The stress at each hot spot, from solving again the cells around it at a higher degree.

Start at `search`, which finds the hot spots and runs these steps for each:

1. `shape` rebuilds the curved surface that the cells approximate.
2. `submodel` sets up the elastic problem on those cells, with the `functions` of their degrees.
3. `frontal` solves it.
"""
