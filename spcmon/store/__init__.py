"""Snapshots, alerts and the audit trail: the only code that writes."""
