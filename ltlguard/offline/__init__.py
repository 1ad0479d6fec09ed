"""Traces, offline checking, the simulator and the paper's experiment."""
