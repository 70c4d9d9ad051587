"""Implied quotes from a CSV file, as a spreadsheet saves it."""
