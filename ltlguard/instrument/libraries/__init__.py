"""What ltlguard knows of the libraries that build and store objects."""
