"""Version 1 of the wire format. The `_pb2` files are generated: see docs/development.md."""
