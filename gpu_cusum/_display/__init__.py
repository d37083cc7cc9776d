"""Text, HTML and figures, drawn from plain values."""
