"""Closing the gap. `routes` chooses between a tree over some relaxation and a MILP.

`enumeration` is the last resort.
"""
