"""The tables of charging sessions. A change here needs a migration."""
