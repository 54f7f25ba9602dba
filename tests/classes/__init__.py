"""Models with products, integer recourse, and curved or integer sets, against enumeration."""
