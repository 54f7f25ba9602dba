"""These methods find good points, and prove no bound."""
