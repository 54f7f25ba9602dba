"""Affine policies that are generated a row and a slope at a time."""
