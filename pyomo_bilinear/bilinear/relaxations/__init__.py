"""Relaxations: the paper's linear ones, McCormick envelopes, lazy RLT, and the semidefinite one."""
