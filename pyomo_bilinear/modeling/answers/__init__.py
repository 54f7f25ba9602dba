"""What the user gets back: reports, policies, their files, and their tables and plots."""
