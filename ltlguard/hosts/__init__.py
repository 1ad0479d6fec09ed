"""What ltlguard knows of the servers and runners that it is a guest in."""
