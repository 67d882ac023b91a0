"""What is checked before a vehicle is armed."""
