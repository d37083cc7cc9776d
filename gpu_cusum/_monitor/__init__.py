"""Is a regression changing now? New rows are watched against a history."""
