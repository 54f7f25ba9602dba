"""Models and readers of public data, which the benchmarks use too."""
