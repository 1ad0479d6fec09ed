"""Finds a run's next change of location in the histories at hand, and reports its verdicts."""
