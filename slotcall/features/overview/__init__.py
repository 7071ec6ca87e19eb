"""The console's first page: what needs attention."""
