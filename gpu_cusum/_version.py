"""The build reads the version from here."""

__version__ = "1.3.0"
