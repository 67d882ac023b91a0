"""What a pilot is: a `law`, the `cost` behind it, the `loop` that it closes, and their `noise`.

The estimators, the synthetic pilots, preflight, the planner and the reports all use these.
"""
