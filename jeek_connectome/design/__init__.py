"""Who is who, and what is asked: the term, its model, confounds, families and splits."""
