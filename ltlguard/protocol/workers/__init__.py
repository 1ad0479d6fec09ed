"""The processes of one node, as one history."""
