"""Patients, their referrals and their private links."""
