"""The last check of every answer, in the user's own rows, units and set as they were first read.

The solver's forms may supply values to be tested, but no test uses them, so that a fault in one
cannot hide itself.
"""
