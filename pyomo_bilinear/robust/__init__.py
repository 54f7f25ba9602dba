"""Two-stage robust programs: restrictions, separation, C&CG. Arrays only; private."""
