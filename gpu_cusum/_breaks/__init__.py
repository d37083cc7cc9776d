"""Did a regression change, and when? Testing, counting and dating breaks."""
