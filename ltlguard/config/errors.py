"""What the runtime raises."""


class ConfigError(ValueError):
    """A variable, an argument of `start` or the spec is wrong. The message names which, and why."""
