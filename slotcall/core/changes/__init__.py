"""What other systems are told: webhooks, the worklist and write-back."""
