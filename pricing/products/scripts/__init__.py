"""What a script becomes, whether a user or a named product wrote it.

`reading` parses its events into a `timetable`. `today` settles those that fall today, `survey` works out what kind of
payoff is left, and `payoff` traces it. `scripted` is the product that joins them.
"""
