"""Scenario files as tools and spreadsheets write them: bytes → cells → a layout → numbers."""
