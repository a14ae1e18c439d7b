"""Tests of a term: the statistics, their nulls, and the corrections."""
