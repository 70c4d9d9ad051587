"""The ways to estimate a price: the Poisson scheme, exact sampling, and biased time stepping."""
