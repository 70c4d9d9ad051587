"""Paulot's scheme and the dated scheme, in the letters of docs/method.md.

They share their moves (`separate`, `general`), their `step` and their `walk` between Poisson times, and
differ in how an operator is settled: on the payoff (`paper`), or a little at each step (`dated`).
"""
