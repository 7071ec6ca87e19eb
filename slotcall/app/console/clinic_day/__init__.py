"""Clinics, their days and their schedules."""
