"""Patients, their referrals and the waiting list."""
