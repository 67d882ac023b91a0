"""Self-contained HTML reports, with figures fit to publish."""
