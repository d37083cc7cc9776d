"""Error laws, designs, null models, and the processes that turn errors into paths."""
