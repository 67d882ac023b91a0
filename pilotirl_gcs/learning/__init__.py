"""From samples of a pilot on a linear plant to the pilot's cost. No clock, socket or file.

Start at `estimation`, which chooses among three estimators: `rhso`, `response` and `likelihood`.
An estimator's `verdict` judges it, by naming `findings`.
"""
