"""Prices worked out independently of the engine, for the tests and the benchmarks. Nothing here imports it."""
