"""Elements on a mesh: DOF numbers, and the constraints among them."""
