"""Formula text to minimal automaton."""
