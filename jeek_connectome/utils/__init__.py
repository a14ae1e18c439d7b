"""Checks, edge vectors and parallel work: what every stage uses."""
