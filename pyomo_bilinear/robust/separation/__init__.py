"""Finding the scenarios that hurt a plan most, and proving that none is worse."""
