"""The statistics, style, tables and claims that the studies share."""
