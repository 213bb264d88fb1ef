"""`serve` and `user`: the web pages alone, and who may see them."""


def serve() -> None:
    """Serve the web pages without running any checks."""


def user() -> None:
    """Print a [[web.users]] section for the config."""
