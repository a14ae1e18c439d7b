"""JEEK on plain arrays: covariances in, precision matrices out."""

from .edges import Solution, solve_edges
from .path import jeek, jeek_path

__all__ = ["Solution", "jeek", "jeek_path", "solve_edges"]
