"""Keys that take the same path differ only in their times and spans. So the work on them is done once, and repeated."""
