"""`mlsa compare`: what moved between two sets of stored results."""
