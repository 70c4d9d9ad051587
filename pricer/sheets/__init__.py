"""Implied volatilities or a listed chain from a CSV file, as a spreadsheet or a vendor saves it."""
