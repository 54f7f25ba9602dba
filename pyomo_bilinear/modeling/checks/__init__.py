"""This package checks every solution in the user's own rows, units and set, as first read.

The solver's reformulations may supply values to be tested, but no test uses their data, so that a
fault in one cannot hide itself.
"""
