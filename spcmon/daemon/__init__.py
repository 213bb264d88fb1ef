"""The running service: schedule, leases, compute engines and delivery."""
