"""What was sent, what is left for staff to tell or print, and what came back."""
