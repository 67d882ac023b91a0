"""The state and its frames, the linear models, LQR and stability margins."""
