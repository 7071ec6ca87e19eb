"""The calendar: slots, who may use them, and placing visits on them."""
