"""The relaxation to finitely many scenarios, which gives lower bounds and proposes plans."""
