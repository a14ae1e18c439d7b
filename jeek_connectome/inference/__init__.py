"""Tests of group differences: the linear model, its null, and the corrections."""
