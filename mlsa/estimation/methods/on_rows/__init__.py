"""The methods as they run on a table or a pricer. `estimation/rows/` has their parts."""
