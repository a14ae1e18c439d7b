"""Files to a cohort, and results to files."""
