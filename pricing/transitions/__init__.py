"""Exact samplers: draws of a model on a list of dates, with no time steps and no bias."""
