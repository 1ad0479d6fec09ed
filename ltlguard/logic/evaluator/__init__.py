"""Judges what no automaton can: bounds, large counts, events, and a past that outlasts a verdict.

It works on intervals, never on ticks, so a change costs the same whatever the size of a bound.
"""
