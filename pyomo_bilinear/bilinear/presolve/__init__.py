"""The shapes that a bilinear program is brought into: two sides, scaled, or as a paired packing."""
