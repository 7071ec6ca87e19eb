"""What happened in a department over a period."""
