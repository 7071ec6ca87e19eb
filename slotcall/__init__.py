"""Self-hosted scheduling for hospitals."""
