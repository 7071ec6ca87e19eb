"""Slotcall for tests and trials."""
