"""The build reads the version from here."""

__version__ = "2.0.0"
