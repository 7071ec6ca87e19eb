"""The settings, the database, and the transactions that all logic works in."""
