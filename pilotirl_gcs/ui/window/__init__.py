"""The pilot's window. `remote` is its end in the flight's process; `process` is its own."""
