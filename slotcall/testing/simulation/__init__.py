"""Weeks of cancellations in a made-up department, for `slotcall simulate calls`."""
