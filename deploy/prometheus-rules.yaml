# Who watches the watcher. These expect a scrape job named spcmon.
# Drift is not among them: spcmon notifies of that itself.

groups:
  - name: spcmon
    rules:
      - alert: SpcmonMissing
        expr: absent(up{job="spcmon"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No spcmon daemon answers, so nothing is being watched.

      - alert: SpcmonDaemonDown
        expr: up{job="spcmon"} == 0 and on () count(up{job="spcmon"} == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: One spcmon daemon does not answer. Another still does.

      - alert: SpcmonSchedulerStuck
        expr: spcmon_scheduler_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The daemon runs but is stuck. Restart it.

      - alert: SpcmonStoreDown
        expr: spcmon_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The store does not answer, so no check is saved and no alert is sent.

      # A store whose disk is full still answers.
      - alert: SpcmonStoreFailing
        expr: increase(spcmon_failures_total{kind="store"}[10m]) > 0 and ignoring (kind) spcmon_store_up == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The store answers but keeps refusing work. Check its disk and locks.

      - alert: SpcmonLooksFailing
        expr: increase(spcmon_failures_total{kind=~"source|check"}[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Looks at the plant keep failing. The log says why.

      - alert: SpcmonLagging
        expr: spcmon_lag_seconds > 120
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Looks are over two minutes late. Give the daemon more cores, or look less often.

      # Lengthen 6h if your quickest monitor takes longer than that to gather `step` readings.
      - alert: SpcmonNoChecks
        expr: sum(increase(spcmon_checks_total[6h])) == 0 and sum(spcmon_monitors{state=~"ok|drift"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: No check has been made for hours, although there are monitors to check.

      # Daemons that share a store report the same figures of it, hence max.
      - alert: SpcmonMonitorsBlind
        expr: max by (state) (spcmon_monitors{state=~"unreachable|failing|stale|stuck"}) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Some monitors have been unable to judge their process for an hour. See spcmon status.

      - alert: SpcmonSourceUnreachable
        expr: max(spcmon_open_alerts{kind="source"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A plant database cannot be reached, so none of its monitors is checked.

      # In a flood, notifications wait up to five minutes to go out as a digest.
      - alert: SpcmonNotificationsStuck
        expr: max(spcmon_outbox_depth) > 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: Notifications are not going out. See spcmon notify list.
