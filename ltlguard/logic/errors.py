"""What the compiler raises."""


class FormulaError(ValueError):
    """A formula or automaton table is malformed, or past one of the compiler's limits."""
