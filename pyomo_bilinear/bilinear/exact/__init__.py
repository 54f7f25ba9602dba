"""These methods close the gap: a tree over a relaxation, a MILP, or vertex enumeration."""
