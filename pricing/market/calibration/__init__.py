"""Fits a local volatility grid to implied quotes. docs/market.md has the method."""
