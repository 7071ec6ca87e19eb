"""Departments, and what they have: resources, closures, patient groups and surgeons."""
