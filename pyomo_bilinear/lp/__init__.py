"""Polyhedra and linear programs, their scaling, and the routes that solve them.

No solver is taken at its word: points are checked, and bounds are summed again from multipliers.
`tolerances` has the tolerances that several modules share.
"""
