"""Running a planned day. Pure functions, which the service and the replay both call."""
