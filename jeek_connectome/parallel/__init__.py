"""Work on several cores: threads, forks and Dask."""
