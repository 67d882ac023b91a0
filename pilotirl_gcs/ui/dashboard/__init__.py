"""What the terminal shows while a flight or the bridge runs."""
