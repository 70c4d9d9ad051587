"""Fitting an exercise rule, and bounding what it loses. docs/exercise.md has the method.

Both rest on one operation, `Lookahead.mean`: from any state, an unbiased estimate of the rule's value one date on.
"""
