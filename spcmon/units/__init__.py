"""A unit of tags watched as one: each is regressed on the others and on the recent past. Arrays in, results out."""
