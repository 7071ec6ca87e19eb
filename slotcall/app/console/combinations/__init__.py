"""Suggested times, same-day visits and simulations."""
