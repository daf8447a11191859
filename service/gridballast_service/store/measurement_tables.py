"""The tables of measurements. A change here needs a migration."""
