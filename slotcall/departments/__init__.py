"""Departments and their resources."""
