"""Theatre days: promised times for surgeons, and the next surgery for a free room."""
