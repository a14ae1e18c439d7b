"""Subjects that are given as connectivity matrices, and the checks of them."""
