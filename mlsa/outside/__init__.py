"""Models that run elsewhere: calls go out as a table, and results come back as one."""
