"""What was learned of a pilot, as one typed `result`, with one writer and one reader."""
