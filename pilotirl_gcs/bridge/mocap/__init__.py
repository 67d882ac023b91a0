"""The clients of motion-capture systems."""
