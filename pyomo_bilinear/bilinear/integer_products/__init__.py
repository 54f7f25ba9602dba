"""Models that are not disjoint, but in which each offending product has an integer factor."""
