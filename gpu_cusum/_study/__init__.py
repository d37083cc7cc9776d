"""A Monte-Carlo study: the means of a trial's outcomes, over a grid of parameters."""
