"""The classifier's features and tuning, as plain functions."""
