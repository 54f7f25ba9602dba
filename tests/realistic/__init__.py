"""Random models with the magnitudes of real ones. `python -m tests.realistic` is the long run."""
