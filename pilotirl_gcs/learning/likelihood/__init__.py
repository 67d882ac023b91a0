"""The likelihood estimator, for data with no excitation. It needs a model of the pilot's noise."""
