"""Models with products, integer recourse, and curved or integer sets, and their oracle."""
