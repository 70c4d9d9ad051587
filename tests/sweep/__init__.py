"""Requests drawn at random, each checked against an independent value or an identity.

The tests run a slice of them, and the `sweep` benchmark thousands.
"""
