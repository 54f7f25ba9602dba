"""The separation oracles. Each bounds a first stage's worst cost, and says when it applies."""
