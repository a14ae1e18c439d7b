"""Read the participants table, and match it with the files."""
