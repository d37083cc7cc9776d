"""The main job: bands for a process, tests that rank paths among them, and their power."""
