"""Connectivity matrices in place of time series."""
