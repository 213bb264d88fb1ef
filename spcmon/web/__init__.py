"""The dashboard, the JSON API and reports."""
