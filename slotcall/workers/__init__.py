"""Where jobs and the sweep run: in the server's threads, or under Celery."""
