"""Uncertainty sets, and what the algorithms ask of them: support, slacks, faces and vertices."""
