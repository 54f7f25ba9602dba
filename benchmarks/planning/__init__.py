"""Two-stage models as planners write them, and the suite that measures the solvers on them."""
