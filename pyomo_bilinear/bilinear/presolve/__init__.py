"""These modules find a problem's two sides, bound them and scale them."""
