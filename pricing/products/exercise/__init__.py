"""Products that the holder or the issuer may end early, and the payoff that a fitted rule makes of them.

`pricing.exercise` fits the rule and bounds what it loses. docs/exercise.md has the method.
"""
