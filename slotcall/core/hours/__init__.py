"""When a department is open: weekly hours, closures, holidays, and time for inpatients."""
