"""`mlsa race`: a user's methods, beside the stored results of all the others."""
