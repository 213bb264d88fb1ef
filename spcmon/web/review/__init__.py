"""The parts of the review: its `period`, the `bars` of alerts over time, and the table of `capability`."""
