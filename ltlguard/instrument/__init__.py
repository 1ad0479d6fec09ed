"""Decorators and calls that turn the application's writes into changes. Knows no formula and no network."""

from ltlguard.instrument.decorators import Proposition, proposition
from ltlguard.instrument.manual import atomic, pulse, record, refresh
from ltlguard.instrument.running import during

__all__ = ["Proposition", "atomic", "during", "proposition", "pulse", "record", "refresh"]
