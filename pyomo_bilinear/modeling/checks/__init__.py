"""The last check of every answer, in the user's own rows, units and set as they were first read.

Nothing here uses a scaled or rewritten form, so that a fault in one cannot hide itself.
"""
