"""Each command has a module here. Nothing heavy is imported until a job runs."""
