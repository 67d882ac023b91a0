"""A path that suits a pilot. No clock, socket or file."""
