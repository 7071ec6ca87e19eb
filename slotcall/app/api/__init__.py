"""Routes for programs: a module for each feature."""
