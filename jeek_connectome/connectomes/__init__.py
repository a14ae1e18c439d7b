"""From series or matrices to a cohort that is reduced once."""
