"""What hospital IT watches: readiness, metrics, and the soundness of the data."""
