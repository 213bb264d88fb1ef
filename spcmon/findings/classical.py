"""A run rule on a control chart, and a reading out of spec. They need no window, and lie outside the budget."""

from spcmon.findings.kind import Kind

RULE = Kind("rule", "Run rule", "rule", "Control chart signal", "{:g}", "rule", first_method=2)
SPEC = Kind("spec", "Spec", "spec", "Out of spec", "{:g}", "spec", first_method=2)
