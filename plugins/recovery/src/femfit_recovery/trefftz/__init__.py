"""Stress recovery on Trefftz patches, for the method `equilibrated`.

Start at `recovery`, which runs these steps:

1. `patch_data` and `boundary_data` collect what the patches are fitted to.
2. `fits` and `kernels` fit the polynomials of `basis` around each vertex.
3. `defect_correction` estimates the solver's error from those fits, and takes it out of the data.
   Then step 2 is repeated at a higher degree. Cells with too few stress points to rebuild their
   stiffness, such as C3D8R, get only the first pass.
"""
