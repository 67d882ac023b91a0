"""Number types whose limits the config loader enforces."""

from typing import Annotated

from annotated_types import Ge, Gt, Le, Lt

# Far beyond any aircraft, and small enough that products of settings cannot overflow.
_HUGE = 1e9

Positive = Annotated[float, Gt(0), Le(_HUGE)]
NonNegative = Annotated[float, Ge(0), Le(_HUGE)]
Negative = Annotated[float, Lt(0), Ge(-_HUGE)]
Fraction = Annotated[float, Ge(0), Le(1)]
