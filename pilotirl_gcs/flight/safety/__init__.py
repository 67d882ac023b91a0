"""What is watched in flight, and ends a flight early."""
