"""Windows, checks and the life of an alert: no I/O and no clock."""
