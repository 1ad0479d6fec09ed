"""Check temporal rules across running services."""
