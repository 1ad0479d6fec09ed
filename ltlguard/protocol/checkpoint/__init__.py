"""State that outlives a process: what a holder commits to its store and loads from it, and when."""
