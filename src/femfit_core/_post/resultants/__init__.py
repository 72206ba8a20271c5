"""The force and moment of a stress, or the flow of a flux, through some faces or a plane.

Start at `resultant`. It integrates over `surfaces`, or sums a solver's `nodal_forces`.
"""
