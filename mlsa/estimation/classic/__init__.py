"""What starts the papers' schemes and `tail` cold: a pilot, a plan, and rounds of samples."""
