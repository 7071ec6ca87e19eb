"""Referrals and their appointments, standing availability, and private links."""
