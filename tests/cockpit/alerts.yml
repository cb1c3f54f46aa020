# For "promtool test rules". Each case lists all alerts that fire, so it shows that the others do not.
rule_files:
  - ../../conf/prometheus/lunbox.rules.yml
evaluation_interval: 1m
tests:
  - name: a daemon that is down, but not for a restart, nor another job
    interval: 1m
    input_series:
      - {series: 'up{job="lunbox", instance="a"}', values: 1 0x3 1x5}
      - {series: 'up{job="node", instance="a"}', values: 0x9}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 2m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxDown", severity="critical", job="lunbox", instance="a"}'
            value: 1
      - {eval_time: 5m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: an LU that stays not ready, but no healthy standby
    interval: 1m
    input_series:
      - {series: 'lunbox_lu_ready{instance="a", target="t", lu="t/0"}', values: 0x4 1x5}
      - {series: 'lunbox_lu_ready{instance="a", target="t", lu="t/1"}', values: 1x9}
      - {series: 'lunbox_lu_ready{instance="a", target="t", lu="t/2"}', values: 0x9}
      - {series: 'lunbox_lu_standby_ready{instance="a", target="t", lu="t/2"}', values: 1x9}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 3m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxLUNotReady", severity="critical", instance="a", target="t", lu="t/0"}'
            value: 1
      - {eval_time: 6m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: a standby that could not serve, and only as that
    interval: 1m
    input_series:
      - {series: 'lunbox_lu_ready{instance="a", target="t", lu="t/0"}', values: 0x9}
      - {series: 'lunbox_lu_standby_ready{instance="a", target="t", lu="t/0"}', values: 0x6 1x2}
    promql_expr_test:
      - {eval_time: 4m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 6m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxStandbyNotReady", severity="warning", instance="a", target="t", lu="t/0"}'
            value: 1
      - {eval_time: 8m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: a silent loop
    interval: 1m
    input_series:
      - {series: 'lunbox_silent_loops{instance="a"}', values: 0 1 0}
    promql_expr_test:
      - {eval_time: 0m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 1m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxLoopSilent", severity="critical", instance="a"}'
            value: 1
      - {eval_time: 2m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: stalled storage, but not slow storage
    interval: 1m
    input_series:
      - {series: 'lunbox_lu_oldest_io_seconds{instance="a", target="t", lu="t/0"}', values: 5 25 0}
    promql_expr_test:
      - {eval_time: 0m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 1m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxStorageStalled", severity="critical", instance="a", target="t", lu="t/0"}'
            value: 1
      - {eval_time: 2m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: a disk that does not close, but not one that takes a while
    interval: 1m
    input_series:
      - {series: 'lunbox_closing_lus{instance="a"}', values: 1x6 0x2}
    promql_expr_test:
      - {eval_time: 4m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 6m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxLUStuckClosing", severity="warning", instance="a"}'
            value: 1
      - {eval_time: 8m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: new errors of reads and writes, but no others, and no restart
    interval: 1m
    input_series:
      - {series: 'lunbox_errors_total{instance="a", target="t", lu="t/0", operation="read"}', values: 3x2 4x20}
      - {series: 'lunbox_errors_total{instance="a", target="t", lu="t/0", operation="write"}', values: 0x2 1x20}
      - {series: 'lunbox_errors_total{instance="a", target="t", lu="t/0", operation="other"}', values: 0+5x20}
      - {series: 'lunbox_errors_total{instance="a", target="t", lu="t/1", operation="read"}', values: 7x2 0x20}
    promql_expr_test:
      - {eval_time: 2m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxIOErrors", severity="warning", instance="a", target="t", lu="t/0", operation="read"}'
            value: 1
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxIOErrors", severity="warning", instance="a", target="t", lu="t/0", operation="write"}'
            value: 1
      - {eval_time: 15m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: aborts by hosts, but not by a logout
    interval: 1m
    input_series:
      - {series: 'lunbox_aborted_tasks_total{instance="a", target="t", lu="t/0", cause="abort_task"}', values: 3x2 4x20}
      - {series: 'lunbox_aborted_tasks_total{instance="a", target="t", lu="t/0", cause="lu_reset"}', values: 0x2 9x20}
      - {series: 'lunbox_aborted_tasks_total{instance="a", target="t", lu="t/0", cause="logout"}', values: 0+5x20}
    promql_expr_test:
      - {eval_time: 2m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxHostsAbortCommands", severity="warning", instance="a", target="t", lu="t/0", cause="abort_task"}'
            value: 1
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxHostsAbortCommands", severity="warning", instance="a", target="t", lu="t/0", cause="lu_reset"}'
            value: 1
      - {eval_time: 15m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: a fault that outlasts a test
    interval: 1m
    input_series:
      - {series: 'lunbox_lu_faults{instance="a", target="t", lu="t/0"}', values: 1x32 0x5}
      - {series: 'lunbox_lu_faults{instance="a", target="t", lu="t/1"}', values: 0x40}
    promql_expr_test:
      - {eval_time: 29m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 31m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxFaultForgotten", severity="warning", instance="a", target="t", lu="t/0"}'
            value: 1
      - {eval_time: 34m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: logins that are refused, but not those of long ago
    interval: 1m
    input_series:
      - {series: 'lunbox_refused_logins_total{instance="a", reason="authentication"}', values: 3x2 4x20}
    promql_expr_test:
      - {eval_time: 2m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxLoginsRefused", severity="warning", instance="a", reason="authentication"}'
            value: 1
      - {eval_time: 15m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}

  - name: a file system that is nearly full, once, and only if an image can grow
    interval: 1m
    input_series:
      - {series: 'lunbox_lu_file_system_size_bytes{instance="a", target="t", lu="t/0", file_system="8:1"}', values: 1000x20}
      - {series: 'lunbox_lu_file_system_free_bytes{instance="a", target="t", lu="t/0", file_system="8:1"}', values: 50x9 500x9}
      - {series: 'lunbox_lu_used_bytes{instance="a", target="t", lu="t/0"}', values: 400x20}
      - {series: 'lunbox_lu_size_bytes{instance="a", target="t", lu="t/0"}', values: 1000x20}
      - {series: 'lunbox_lu_file_system_size_bytes{instance="a", target="t", lu="t/1", file_system="8:1"}', values: 1000x20}
      - {series: 'lunbox_lu_file_system_free_bytes{instance="a", target="t", lu="t/1", file_system="8:1"}', values: 50x9 500x9}
      - {series: 'lunbox_lu_used_bytes{instance="a", target="t", lu="t/1"}', values: 400x20}
      - {series: 'lunbox_lu_size_bytes{instance="a", target="t", lu="t/1"}', values: 1000x20}
      - {series: 'lunbox_lu_file_system_size_bytes{instance="a", target="t", lu="t/2", file_system="8:2"}', values: 1000x20}
      - {series: 'lunbox_lu_file_system_free_bytes{instance="a", target="t", lu="t/2", file_system="8:2"}', values: 0x20}
      - {series: 'lunbox_lu_used_bytes{instance="a", target="t", lu="t/2"}', values: 1000x20}
      - {series: 'lunbox_lu_size_bytes{instance="a", target="t", lu="t/2"}', values: 1000x20}
      - {series: 'lunbox_lu_file_system_size_bytes{instance="a", target="t", lu="t/3", file_system="8:3"}', values: 1000x20}
      - {series: 'lunbox_lu_file_system_free_bytes{instance="a", target="t", lu="t/3", file_system="8:3"}', values: 110x20}
      - {series: 'lunbox_lu_used_bytes{instance="a", target="t", lu="t/3"}', values: 400x20}
      - {series: 'lunbox_lu_size_bytes{instance="a", target="t", lu="t/3"}', values: 1000x20}
    promql_expr_test:
      - {eval_time: 4m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 6m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - labels: 'ALERTS{alertstate="firing", alertname="LunboxSpaceLow", severity="warning", instance="a", file_system="8:1"}'
            value: 1
      - {eval_time: 11m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
    alert_rule_test:
      - eval_time: 6m
        alertname: LunboxSpaceLow
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, file_system: '8:1'}
            exp_annotations:
              summary: The file system 8:1 on a is nearly full
              description: >-
                Only 5% is free, and sparse images on it can still grow. Writes to them fail once it
                is full. 'findmnt -o MAJ:MIN,TARGET,AVAIL' tells which it is. Enlarge it, move an
                image away, or run fstrim on the hosts.
