"""What each command found, in words."""
