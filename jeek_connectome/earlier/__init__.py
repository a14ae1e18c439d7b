"""An earlier study as knowledge: matching it with ours, and what it gives the tests."""
