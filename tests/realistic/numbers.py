import numpy as np


def typed(values):
    """Round to three digits, as people type data."""
    flat = [float(f"{value:.3g}") for value in np.ravel(values)]
    return np.reshape(flat, np.shape(values))


def spread(rng, shape, low, high):
    """Numbers whose logarithms are uniform between those of `low` and `high`."""
    return typed(np.exp(rng.uniform(np.log(low), np.log(high), shape)))
