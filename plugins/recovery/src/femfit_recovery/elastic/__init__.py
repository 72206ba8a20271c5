"""The elastic problem that a solver solved, learnt from its result.

Start at `problem`, which runs these steps:

1. `result` puts the stresses and displacements on a mesh of their own, at the `stress_points`.
2. `strains` rebuilds the strains of each kind of element that the solver may have used.
3. `constants` finds the `law` that links stress and strain, and `explanation` keeps the best.
4. `forces` sums the stresses to nodal forces, which show the body force and all other `loads`.
5. `supports` finds which faces of the `surface` are held, and `tractions` what acts on the others.

A deck only adds to this. It can suggest constants and supports, and give a force its name.
"""
