"""Find and read subjects' time series."""
