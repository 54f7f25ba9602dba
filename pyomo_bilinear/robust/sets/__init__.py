"""This package holds the uncertainty sets, with their support functions, faces and vertices."""
