"""The response estimator: a pilot's cost from the motion that the excitation and targets cause."""
