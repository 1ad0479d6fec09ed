"""The relay protocol: what the nodes keep, and what they tell each other."""
