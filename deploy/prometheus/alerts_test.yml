# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: gridrisk_ready, values: 1x9 0x10}
      - {series: 'gridrisk_requests_total{code="OK"}', values: 0+90x20}
      - {series: 'gridrisk_requests_total{code="RESOURCE_EXHAUSTED"}', values: 0x9 10+10x10}
      - {series: 'gridrisk_requests_total{code="INTERNAL"}', values: _x15 1x5}
    alert_rule_test:
      - {eval_time: 9m, alertname: GridriskDown}
      - {eval_time: 9m, alertname: GridriskRefusing}
      - {eval_time: 9m, alertname: GridriskFailing}
      - eval_time: 20m
        alertname: GridriskDown
        exp_alerts:
          - {exp_labels: {severity: critical}, exp_annotations: {summary: No replica is ready.}}
      - eval_time: 20m
        alertname: GridriskRefusing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Over 5% of calls are refused for lack of room. Add replicas.}
      - eval_time: 20m
        alertname: GridriskFailing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Studies fail in the server or a solver. The log has their request ids.}
