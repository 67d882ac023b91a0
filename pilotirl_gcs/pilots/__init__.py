"""Who flies: the surrogate, a person on a gamepad, and the excitation on top."""
