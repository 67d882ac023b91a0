"""What the tests and the measurements share. Nothing here is a test."""
