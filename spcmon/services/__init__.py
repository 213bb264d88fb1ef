"""What a person asks for once, from the command line or a page: check, replay, reproduce, analyze."""
