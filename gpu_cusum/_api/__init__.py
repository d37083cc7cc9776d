"""The public functions: each validates once and returns a frozen result."""
