# The rules expect the replicas to be scraped as the job "lotfit".
groups:
  - name: lotfit
    rules:
      - alert: LotfitDown
        expr: absent(lotfit_serving == 1)
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No replica is serving.

      - alert: LotfitReplicaDown
        expr: up{job="lotfit"} == 0 or lotfit_serving == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is unreachable or not serving. Read its log."

      - alert: LotfitErrors
        expr: >-
          sum by (instance) (rate(lotfit_calls_total{code=~"INTERNAL|UNKNOWN"}[5m]))
          / sum by (instance) (rate(lotfit_calls_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 1% of calls fail inside {{ $labels.instance }}. Read its log."

      - alert: LotfitRefusing
        expr: >-
          sum(rate(lotfit_calls_total{code="UNAVAILABLE"}[5m]))
          / sum(rate(lotfit_calls_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of calls are refused. Add replicas.

      - alert: LotfitQueueFilling
        expr: avg_over_time(lotfit_queue_work[5m]) / lotfit_queue_limit > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.lane }} queue of {{ $labels.instance }} is over 80% full."

      - alert: LotfitSlow
        # FitStream is left out: its calls last as long as their callers like.
        expr: >-
          histogram_quantile(0.5, sum by (le) (rate(lotfit_call_seconds_bucket{rpc="Fit"}[5m]))) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The median Fit call takes over a second.

      - alert: LotfitNotConverged
        # The second half catches a series that begins above zero.
        expr: >-
          increase(lotfit_lots_total{outcome="not_converged"}[1h]) > 0
          or (lotfit_lots_total{outcome="not_converged"} > 0 unless lotfit_lots_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: The solver failed on a lot, which on valid data is a fault in lotfit.

      - alert: LotfitKeepsCompiling
        expr: increase(lotfit_compiles_total[15m]) > 20
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} still compiles kernels long after its warm-up."
