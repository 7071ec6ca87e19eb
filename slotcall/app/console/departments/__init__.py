"""Departments, their resources and their patient groups."""
