"""What `lsmc` and `proxy` share: a function of the scenario, and a large pool to read it on."""
