"""From a regression and simulations to findings."""
