"""These modules cut work into units, run them, and keep what is finished."""
