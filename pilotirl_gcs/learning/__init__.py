"""From samples to a cost. Nothing here knows a clock, a file or the true pilot."""
