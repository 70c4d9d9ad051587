"""From a listed chain's prices to forwards and European volatilities, with a reason for each quote that is left out."""
