"""PX4's own logs."""
