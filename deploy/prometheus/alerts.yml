groups:
  - name: gridrisk
    rules:
      - alert: GridriskDown
        expr: absent(gridrisk_ready == 1)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: No replica is ready.}
      - alert: GridriskFailing
        # The second term counts a first failure, whose series has no earlier value to rise from.
        expr: |
          sum(increase(gridrisk_requests_total{code=~"INTERNAL|ABORTED"}[10m])) > 0
          or sum(gridrisk_requests_total{code=~"INTERNAL|ABORTED"} unless gridrisk_requests_total offset 10m) > 0
        labels: {severity: warning}
        annotations: {summary: Studies fail in the server or a solver. The log has their request ids.}
      - alert: GridriskRefusing
        expr: sum(rate(gridrisk_requests_total{code="RESOURCE_EXHAUSTED"}[5m])) / sum(rate(gridrisk_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Over 5% of calls are refused for lack of room. Add replicas.}
      - alert: GridriskQueueFilling
        expr: gridrisk_queued_studies / gridrisk_max_queued_studies > 0.5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: A replica's queue is over half full.}
      - alert: GridriskMissingDeadlines
        expr: sum(rate(gridrisk_requests_total{code="DEADLINE_EXCEEDED"}[10m])) / sum(rate(gridrisk_requests_total[10m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations: {summary: Over 1% of calls pass their deadline without an answer.}
