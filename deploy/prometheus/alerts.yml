# Metrics do not name their topic, so scrape each monitored topic as a job of its own.
groups:
  - name: streamproc-model
    rules:
      - alert: StreamprocIncidentOpen
        expr: |
          sum by (job, model) (streamproc_open_incidents{pages="true"}) > 0
            unless sum by (job, model) (streamproc_open_incidents{pages="true"})
              == sum by (job, model) (streamproc_muted_incidents)
        # The gauge is away while a pool restarts, which must not resolve the page and raise it again.
        keep_firing_for: 5m
        labels: {severity: critical}
        annotations:
          summary: The model or its data has a problem. The incidents topic says why, where and what to do.

      - alert: StreamprocQuietIncidentOpen
        expr: sum by (job, model) (streamproc_open_incidents{pages="false"}) > 0
        labels: {severity: info}
        annotations:
          summary: An incident is open, with too little harm to page.

      # A change may be an improvement, or come every night, so it does not page.
      - alert: StreamprocChangeConfirmed
        expr: |
          sum by (job, type) (increase(streamproc_events_total{type=~"drift|performance_shift"}[15m])) > 0
            or label_replace(
              sum by (job) (increase(streamproc_unverified_changes_total[15m])) > 0, "type", "unverifiable", "", ""
            )
        labels: {severity: warning}
        annotations:
          summary: A change was confirmed. The alerts topic says where and why.

      - alert: StreamprocSuspicionUntested
        expr: sum by (job) (increase(streamproc_events_total{type="unverifiable"}[1h])) > 0
        labels: {severity: info}
        annotations:
          summary: A suspicion could not be tested. Its event gives the reason.

  - name: streamproc-input
    rules:
      - alert: StreamprocDeadLetters
        expr: |
          sum by (job) (rate(streamproc_dead_letters_total[5m]))
            > 0.01 * sum by (job) (rate(streamproc_records_total[5m]) + rate(streamproc_unlabelled_records_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over one record is refused for each hundred used. Run streamproc doctor.

      - alert: StreamprocNoRecords
        expr: sum by (job) (rate(streamproc_records_total[15m])) == 0
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: No usable record with a label has arrived for an hour.

      # A prediction may never get a label, but a label should always find its prediction.
      - alert: StreamprocLabelsUnmatched
        expr: |
          sum by (job) (rate(streamproc_join_messages_total{side="labels", outcome="expired"}[1h]))
            > 0.01 * sum by (job) (rate(streamproc_join_messages_total{side="labels", outcome="joined"}[1h]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Labels expire without their predictions. Check the ids, and raise --join-wait.

      # A worker finds the loss as it starts, so the counter may be above 0 when it is first scraped.
      - alert: StreamprocRecordsExpired
        expr: |
          sum by (job) (
            increase(streamproc_expired_offsets_total[1h]) > 0
              or (streamproc_expired_offsets_total > 0 unless streamproc_expired_offsets_total offset 1h)
          )
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted records before they were read. Raise retention, or add workers.

  - name: streamproc-workers
    rules:
      - alert: StreamprocMonitorBehind
        expr: |
          sum by (job) (streamproc_lag_offsets{role="monitor"})
            > 600 * sum by (job) (rate(streamproc_records_total[5m]) + rate(streamproc_unlabelled_records_total[5m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The monitors have over ten minutes of work waiting.

      - alert: StreamprocJoinerBehind
        expr: |
          sum by (job) (streamproc_lag_offsets{role="joiner"})
            > 600 * sum by (job) (rate(streamproc_join_messages_total[5m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The joiners have over ten minutes of work waiting.

      # A worker that may not use the pool's topics goes on without it. Drop this rule if you run with --no-pool.
      - alert: StreamprocNoPool
        expr: max by (job) (streamproc_ready{role="monitor"}) unless max by (job) (streamproc_ready{role="pool"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The monitors run with no pool, so no incident can open. Their log says why.

      # A busy pool always has a few digests waiting, so it is judged by whether their number ever falls.
      - alert: StreamprocPoolStalled
        expr: |
          sum by (job) (
            min_over_time(streamproc_lag_offsets{role="pool"}[5m]) > 0
              and resets(streamproc_lag_offsets{role="pool"}[5m]) == 0
          )
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: A pool is not catching up with its digests, so changes and incidents are late.

      - alert: StreamprocValidatorBehind
        expr: sum by (job) (streamproc_lag_offsets{role="validator"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Candidates have been waiting for half an hour.

      - alert: StreamprocNotReady
        expr: streamproc_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: An agent is not ready. Its /readyz says why.

      # The first line knows each job that ran in the last day. The others cover a role that never started.
      - alert: StreamprocRoleMissing
        expr: |
          (max by (job, role) (max_over_time(streamproc_ready[1d])) unless max by (job, role) (streamproc_ready))
            or on (role) absent(streamproc_ready{role="monitor"})
            or on (role) absent(streamproc_ready{role="validator"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker with this role is being scraped.
