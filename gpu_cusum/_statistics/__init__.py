"""The statistics as plain mathematics: laws, designs, processes and boundaries."""
