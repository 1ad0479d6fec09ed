"""Configuration, the clock and the monitor thread: the one place that wires the layers together."""
