"""Background work that a client polls. The database is the truth; a broker only wakes a worker."""
