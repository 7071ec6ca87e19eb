"""Changes that reach across features: a death, a merge, a department's time zone."""
