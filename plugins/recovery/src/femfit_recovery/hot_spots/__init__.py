"""The stress at each hot spot, from solving again the cells around it at a higher degree.

Start at `search`, which finds the hot spots and runs these steps for each:

1. `degrees` chooses the cells around it, and the degree of each.
2. `shape` rebuilds the smooth surface that they approximate, with `arcs` and without `kinks`.
3. `submodel` sets up the elastic problem there with its own `functions`, and `frontal` solves it.
4. `peak` does so twice, and gives the peak and its error.
"""
