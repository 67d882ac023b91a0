"""Motion capture for the vehicle, and its link shared among programs."""
