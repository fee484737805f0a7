# Prometheus alert rules for allowset. They assume a scrape job named "allowset".
# docs/runbook.md has the remedy for each. Set the thresholds to suit your disk and your staleness bound.
groups:
  - name: allowset
    rules:
      - alert: AllowsetDown
        expr: up{job="allowset"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is down, and PostgreSQL keeps WAL for its slot until it is back or torn down."

      - alert: AllowsetNotAnswering
        expr: allowset_answering == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready, has lost NATS, or its shard has no leader. /readyz says which, and its log why."

      - alert: AllowsetTableNotAnswering
        expr: allowset_table_answering == 0 and on (instance) allowset_answering == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gives errors for {{ $labels.table }}. `allowset status` says why."

      - alert: AllowsetRefusedToLead
        expr: allowset_lead_refused == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot take over, because of its database or its policy. `allowset status` says what to do."

      - alert: AllowsetLagging
        expr: allowset_lag_seconds > 5
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is {{ $value | humanizeDuration }} behind PostgreSQL, and stops answering at its staleness bound."

      - alert: AllowsetRetainsWAL
        expr: allowset_retained_wal_bytes > 2 * 1024 * 1024 * 1024
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "PostgreSQL keeps {{ $value | humanize1024 }}B of WAL for {{ $labels.instance }}, which can fill its disk."

      - alert: AllowsetErrors
        expr: increase(allowset_errors_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps meeting faults. Its log names them."

      - alert: AllowsetVerifyDifferences
        expr: allowset_last_verify_differences > 0
        labels: {severity: critical}
        annotations:
          summary: "The index of {{ $labels.instance }} disagrees with PostgreSQL on {{ $value }} sets. Run `allowset verify --repair`."

      - alert: AllowsetWarnings
        expr: allowset_warnings > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "`allowset status` shows warnings for {{ $labels.instance }}."
