"""This package runs a solve: it holds the clock, the progress, the threads and the executor."""
