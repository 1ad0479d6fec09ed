"""The processes of one node, as one history. One of them holds the node's monitor, and the others feed it."""
