"""When a department is open: weekly hours, closing time, and time for inpatients."""
