"""The sizes of window that can be judged. The config reads them too, and must not wait for numpy."""

MIN_SIDE = 20
MAX_WINDOW = 100_000
