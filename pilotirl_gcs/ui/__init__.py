"""What a person sees: summaries, the dashboard and reports."""
