"""Clinic days: pathways through shared resources, and the arrival times that suit them."""
