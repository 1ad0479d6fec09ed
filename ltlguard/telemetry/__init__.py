"""Verdicts and counts to OpenTelemetry, the log and the verdict file."""
