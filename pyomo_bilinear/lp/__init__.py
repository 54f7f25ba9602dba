"""Linear programs and the ways to solve them. Arrays only; private."""
