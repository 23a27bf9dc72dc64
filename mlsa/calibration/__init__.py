"""Tuning, kept apart from the schemes: constants, level plans, step counts and pilots."""
