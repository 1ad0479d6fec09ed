"""From variables, arguments and the spec to checked settings."""
