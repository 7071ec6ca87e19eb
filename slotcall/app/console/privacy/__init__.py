"""Exporting a patient's data, and how long things are kept."""
