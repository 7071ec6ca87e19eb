"""Calls for Collaboration: invitations, bids and rounds."""
