"""Where readings come from: the plant's databases and exported files. Only ever read."""
