"""The protocols that relay is compared with. They are only ever simulated."""
