"""What a hospital may or may not use. Nothing here knows HTTP."""
