"""Uncertain coefficients and ellipsoids, from the data to the answer, beside RSOME and PyROS."""
