"""Short trial runs that tune a run. Their paths are then discarded, so their choices cannot bias it.

Each decision is a module of functions from one trial to a better one. `search` puts them in order.
"""
