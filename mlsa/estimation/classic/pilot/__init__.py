"""The pilot: where the tail begins, how wide it is, and how noisy the inner samples are there."""
