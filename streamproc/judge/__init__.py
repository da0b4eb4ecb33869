"""The pager's way: one rule that holds every signal against its own past, and the incidents that follow. No I/O."""
