"""The page of `check --html`: counts for each rule, and a timeline of each violation."""
