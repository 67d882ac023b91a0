"""The pilot's window. `remote` is its end in the flight's process; `__main__` is its own."""
