"""Monitoring within one process: start, stop, fork, exit and the monitor thread."""
