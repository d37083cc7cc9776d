"""These modules say where errors come from, and how they become residuals."""
