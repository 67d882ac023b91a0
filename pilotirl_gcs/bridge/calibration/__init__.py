"""Finding how motion capture is set up, from a vehicle that is moved by hand."""
