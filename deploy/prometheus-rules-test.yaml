# promtool test rules deploy/prometheus-rules-test.yaml

rule_files: [prometheus-rules.yaml]

tests:
  - name: brief trouble raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="spcmon", instance="a"}', values: 1x9 0 1x60}
      - {series: 'spcmon_scheduler_up{instance="a"}', values: 1x9 0 1x60}
      - {series: 'spcmon_store_up{instance="a"}', values: 1x9 0 1x60}
      - {series: 'spcmon_checks_total{instance="a"}', values: 0+5x9 0+5x60}
      - {series: 'spcmon_failures_total{instance="a", kind="store"}', values: 0+0x9 3x60}
      - {series: 'spcmon_failures_total{instance="a", kind="source"}', values: 0+0x9 3x60}
      - {series: 'spcmon_lag_seconds{instance="a"}', values: 0+0x9 300x4 0+0x60}
      - {series: 'spcmon_monitors{instance="a", state="ok"}', values: 40x70}
      - {series: 'spcmon_monitors{instance="a", state="stale"}', values: 0+0x9 2x20 0+0x40}
      - {series: 'spcmon_open_alerts{instance="a", kind="shape"}', values: 1x70}
      - {series: 'spcmon_open_alerts{instance="a", kind="source"}', values: 0+0x9 1x2 0+0x60}
      - {series: 'spcmon_outbox_depth{instance="a"}', values: 0+0x9 30x5 0+0x60}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[70m])', eval_time: 70m, exp_samples: []}

  - name: one daemon of a pair goes, then the other
    interval: 1m
    input_series:
      - {series: 'up{job="spcmon", instance="a"}', values: 0+0x30}
      - {series: 'up{job="spcmon", instance="b"}', values: 1x10 0+0x20}
    promql_expr_test:
      - expr: &firing sum by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: '{alertname="SpcmonDaemonDown"}', value: 1}]
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="SpcmonMissing"}', value: 1}]

  - name: a scrape job that was never set up
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples: [{labels: '{alertname="SpcmonMissing"}', value: 1}]

  - name: a store that is down, then full
    interval: 1m
    input_series:
      - {series: 'up{job="spcmon", instance="a"}', values: 1x60}
      - {series: 'spcmon_store_up{instance="a"}', values: 0+0x30 1x30}
      - {series: 'spcmon_failures_total{instance="a", kind="store"}', values: 0+1x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples: [{labels: '{alertname="SpcmonStoreDown"}', value: 1}]
      - expr: *firing
        eval_time: 60m
        exp_samples: [{labels: '{alertname="SpcmonStoreFailing"}', value: 1}]

  - name: a source that is down is one alert for a pair
    interval: 1m
    input_series:
      - {series: 'up{job="spcmon", instance="a"}', values: 1x70}
      - {series: 'spcmon_failures_total{instance="a", kind="source"}', values: 0+1x70}
      - {series: 'spcmon_open_alerts{instance="a", kind="source"}', values: 1x70}
      - {series: 'spcmon_open_alerts{instance="b", kind="source"}', values: 1x70}
      - {series: 'spcmon_monitors{instance="a", state="unreachable"}', values: 40x70}
      - {series: 'spcmon_monitors{instance="b", state="unreachable"}', values: 40x70}
    promql_expr_test:
      - expr: *firing
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="SpcmonLooksFailing"}', value: 1}
          - {labels: '{alertname="SpcmonMonitorsBlind"}', value: 1}
          - {labels: '{alertname="SpcmonSourceUnreachable"}', value: 1}

  - name: a daemon that answers but does no work
    interval: 1m
    input_series:
      - {series: 'up{job="spcmon", instance="a"}', values: 1x420}
      - {series: 'spcmon_scheduler_up{instance="a"}', values: 0+0x420}
      - {series: 'spcmon_checks_total{instance="a"}', values: 0+5x10 50x410}
      - {series: 'spcmon_lag_seconds{instance="a"}', values: 0+60x420}
      - {series: 'spcmon_monitors{instance="a", state="ok"}', values: 40x420}
      - {series: 'spcmon_outbox_depth{instance="a"}', values: 2x420}
    promql_expr_test:
      - expr: *firing
        eval_time: 7h
        exp_samples:
          - {labels: '{alertname="SpcmonLagging"}', value: 1}
          - {labels: '{alertname="SpcmonNoChecks"}', value: 1}
          - {labels: '{alertname="SpcmonNotificationsStuck"}', value: 1}
          - {labels: '{alertname="SpcmonSchedulerStuck"}', value: 1}
