"""What all results share: their base class, words, tables, figures and files."""
