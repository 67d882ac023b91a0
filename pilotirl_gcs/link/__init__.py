"""Transports, MAVLink framing, and the conversation with PX4."""
