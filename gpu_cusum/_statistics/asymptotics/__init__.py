"""The textbook tests are judged by these limiting distributions."""
