"""Curves, volatilities and short rates: the parts that models share."""
