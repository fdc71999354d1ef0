"""What to say when an optional library is missing."""


def needs(purpose: str, library: str) -> str:
    """Return the message for a missing library, given by the name that pip knows it by.

    It never names an extra of this package, which is on no index.
    """
    return f"{purpose} needs {library}; install it with: pip install {library}"
