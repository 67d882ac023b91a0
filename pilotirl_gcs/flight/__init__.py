"""One flight: preflight, its phases, the supervisor, and the threads beside them."""
