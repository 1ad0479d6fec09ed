"""Changes and messages in, effects out: no clock, thread, socket or log."""
