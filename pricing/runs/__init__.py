"""A run, in one direction: request → prepared problem → pilot → plan → chunks → tally → result."""
