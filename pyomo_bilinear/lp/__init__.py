"""This package holds polyhedra and linear programs, and scales and solves them.

No solver is taken at its word: points are checked, and bounds are summed again from multipliers.
`tolerances` has the tolerances that several modules share.
"""
