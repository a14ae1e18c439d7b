"""Who is who: groups, confounds, sites, families and splits."""
