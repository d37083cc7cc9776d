"""The methods, and how their work is split, spread and resumed."""
