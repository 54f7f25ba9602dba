"""Disjoint bilinear programs: relaxations, search, branching. Arrays only; private."""
