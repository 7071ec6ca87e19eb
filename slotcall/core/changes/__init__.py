"""What other systems are told: webhooks and the worklist."""
