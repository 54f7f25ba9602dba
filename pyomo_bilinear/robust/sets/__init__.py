"""What the algorithms ask of an uncertainty set: its pieces, its support and its vertices."""
