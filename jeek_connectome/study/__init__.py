"""Evaluation, inference, and the whole study."""
