"""Classical control charts and capability. Arrays go in and frozen dataclasses come out.

`samples` groups readings into points, `limits` fits limits to a baseline or fixes them, and `judge` holds
points against them, in as many pieces as they arrive in. `fitness` says how a chart would do on a history,
and `capability` how the readings stand to their specs. Formulas follow D. C. Montgomery, "Introduction to
Statistical Quality Control" (Wiley), unless another source is named.
"""
