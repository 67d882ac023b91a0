"""Text that comes from outside."""

import re

# A spreadsheet set for another country also starts a new cell at a semicolon.
_START_OF_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")


def printable(text: str) -> str:
    """The text with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def spreadsheet_text(text: str) -> str:
    """A leading apostrophe makes a spreadsheet show text that it would otherwise run."""
    return _START_OF_FORMULA.sub(r"\1'", printable(text))
