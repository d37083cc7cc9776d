"""The kinds of result share these tables, phrases, axes and progress displays."""
