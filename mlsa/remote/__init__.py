"""A model's calls in other processes or on other machines, and their record on disk."""
