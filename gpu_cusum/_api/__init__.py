"""Each public function has a module here, which checks its options, calls down, and returns."""
