"""Signing in, staff accounts and API keys."""
