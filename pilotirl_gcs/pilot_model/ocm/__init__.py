"""The optimal control model: its `design`, the `law` that follows, and `adaptation` to a plant."""
