"""Running a site through past days."""
