"""These modules judge new rows from a history."""
