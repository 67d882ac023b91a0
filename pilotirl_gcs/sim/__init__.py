"""A simulated PX4 quadcopter, reached only through MAVLink bytes."""
