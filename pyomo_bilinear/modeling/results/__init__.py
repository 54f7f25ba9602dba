"""This package holds what the user gets back: reports, policies, their files, tables and plots."""
