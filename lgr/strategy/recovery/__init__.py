"""What follows a run that has failed."""
