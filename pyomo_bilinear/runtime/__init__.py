"""What runs a solve: its clock and progress, its thread, and the user's executor."""
