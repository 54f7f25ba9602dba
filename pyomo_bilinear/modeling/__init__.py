"""Reads Pyomo models into problems and writes results back. Private."""
