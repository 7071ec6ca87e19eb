"""Departments' offers, and same-day combinations of them."""
