"""Weekly hours, closures and holidays."""
