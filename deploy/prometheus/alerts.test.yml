# Run with: promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a paging incident fires through a restart until it is resolved, and a quiet one only informs
    interval: 1m
    input_series:
      - {series: 'streamproc_open_incidents{job="a", model="fraud", pages="true"}', values: 0x9 1x9 stale _ 1x9 0x20}
      - {series: 'streamproc_open_incidents{job="a", model="churn", pages="false"}', values: 0x9 1x20 0x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamprocIncidentOpen, exp_alerts: []}
      - {eval_time: 9m, alertname: StreamprocQuietIncidentOpen, exp_alerts: []}
      - eval_time: 10m
        alertname: StreamprocIncidentOpen
        exp_alerts: &paging
          - exp_labels: {job: a, model: fraud, severity: critical}
            exp_annotations:
              summary: The model or its data has a problem. The incidents topic says why, where and what to do.
      - {eval_time: 21m, alertname: StreamprocIncidentOpen, exp_alerts: *paging}
      - eval_time: 10m
        alertname: StreamprocQuietIncidentOpen
        exp_alerts:
          - exp_labels: {job: a, model: churn, severity: info}
            exp_annotations: {summary: "An incident is open, with too little harm to page."}
      - {eval_time: 40m, alertname: StreamprocIncidentOpen, exp_alerts: []}

  - name: a muted incident is quiet, a second one beside it is not, and nor is the first when its mute ends
    interval: 1m
    input_series:
      - {series: 'streamproc_open_incidents{job="a", model="fraud", pages="true"}', values: 1x9 2x4 1x30}
      - {series: 'streamproc_muted_incidents{job="a", model="fraud"}', values: 1x29 0x15}
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamprocIncidentOpen, exp_alerts: []}
      - {eval_time: 12m, alertname: StreamprocIncidentOpen, exp_alerts: *paging}
      - {eval_time: 25m, alertname: StreamprocIncidentOpen, exp_alerts: []}
      - {eval_time: 31m, alertname: StreamprocIncidentOpen, exp_alerts: *paging}

  - name: records that expired in an outage fire, though the counter is first scraped above 0
    interval: 1m
    input_series:
      - {series: 'streamproc_expired_offsets_total{job="a"}', values: _x9 400x90}
    alert_rule_test:
      - eval_time: 11m
        alertname: StreamprocRecordsExpired
        exp_alerts:
          - exp_labels: {job: a, severity: critical}
            exp_annotations: {summary: "Kafka deleted records before they were read. Raise retention, or add workers."}
      - {eval_time: 80m, alertname: StreamprocRecordsExpired, exp_alerts: []}

  - name: a pool whose queue only grows fires, and a busy or an idle one does not
    interval: 1m
    input_series:
      - {series: 'streamproc_lag_offsets{job="a", role="pool", partition="0"}', values: 1+5x20}
      - {series: 'streamproc_lag_offsets{job="a", role="pool", partition="1"}', values: 0x20}
      - {series: 'streamproc_lag_offsets{job="b", role="pool", partition="0"}', values: 3 5 2 3 5 2 3 5 2 3 5 2 3 5 2 3}
      - {series: 'streamproc_lag_offsets{job="c", role="pool", partition="0"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: StreamprocPoolStalled, exp_alerts: []}
      - eval_time: 15m
        alertname: StreamprocPoolStalled
        exp_alerts:
          - exp_labels: {job: a, severity: critical}
            exp_annotations: {summary: "A pool is not catching up with its digests, so changes and incidents are late."}

  - name: one drift fires and then resolves, and a dismissal or a restart does not fire
    interval: 1m
    input_series:
      - {series: 'streamproc_events_total{job="a", type="drift"}', values: 0x9 1x30 0x20}
      - {series: 'streamproc_events_total{job="a", type="dismissed"}', values: 0+1x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamprocChangeConfirmed, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamprocChangeConfirmed
        exp_alerts:
          - exp_labels: {job: a, type: drift, severity: warning}
            exp_annotations: {summary: "A change was confirmed. The alerts topic says where and why."}
      - {eval_time: 30m, alertname: StreamprocChangeConfirmed, exp_alerts: []}
      - {eval_time: 45m, alertname: StreamprocChangeConfirmed, exp_alerts: []}

  - name: an untested suspicion is a change only if its rates are confirmed
    interval: 1m
    input_series:
      - {series: 'streamproc_events_total{job="a", type="unverifiable"}', values: 0x9 1x10}
      - {series: 'streamproc_unverified_changes_total{job="a"}', values: 0x14 1x5}
    alert_rule_test:
      - {eval_time: 11m, alertname: StreamprocChangeConfirmed, exp_alerts: []}
      - eval_time: 16m
        alertname: StreamprocChangeConfirmed
        exp_alerts:
          - exp_labels: {job: a, type: unverifiable, severity: warning}
            exp_annotations: {summary: "A change was confirmed. The alerts topic says where and why."}
      - {eval_time: 9m, alertname: StreamprocSuspicionUntested, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamprocSuspicionUntested
        exp_alerts:
          - exp_labels: {job: a, severity: info}
            exp_annotations: {summary: "A suspicion could not be tested. Its event gives the reason."}

  - name: many dead letters fire, even with no good record, and a few do not
    interval: 1m
    input_series:
      - {series: 'streamproc_records_total{job="a"}', values: 0x30}
      - {series: 'streamproc_unlabelled_records_total{job="a"}', values: 0x30}
      - {series: 'streamproc_dead_letters_total{job="a"}', values: 0+50x30}
      - {series: 'streamproc_records_total{job="b"}', values: 0+100x30}
      - {series: 'streamproc_unlabelled_records_total{job="b"}', values: 0+900x30}
      - {series: 'streamproc_dead_letters_total{job="b"}', values: 0+5x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: StreamprocDeadLetters, exp_alerts: []}
      - eval_time: 20m
        alertname: StreamprocDeadLetters
        exp_alerts:
          - exp_labels: {job: a, severity: warning}
            exp_annotations: {summary: "Over one record is refused for each hundred used. Run streamproc doctor."}

  - name: a silent topic fires, and one silent partition does not
    interval: 1m
    input_series:
      - {series: 'streamproc_records_total{job="a"}', values: 5x70}
      - {series: 'streamproc_records_total{job="b", partition="0"}', values: 5x70}
      - {series: 'streamproc_records_total{job="b", partition="1"}', values: 0+1x70}
    alert_rule_test:
      - {eval_time: 30m, alertname: StreamprocNoRecords, exp_alerts: []}
      - eval_time: 65m
        alertname: StreamprocNoRecords
        exp_alerts:
          - exp_labels: {job: a, severity: warning}
            exp_annotations: {summary: "No usable record with a label has arrived for an hour."}

  - name: expired records
    interval: 1m
    input_series:
      - {series: 'streamproc_expired_offsets_total{job="a"}', values: 0x9 400x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamprocRecordsExpired, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamprocRecordsExpired
        exp_alerts:
          - exp_labels: {job: a, severity: critical}
            exp_annotations: {summary: "Kafka deleted records before they were read. Raise retention, or add workers."}

  - name: the same lag fires for a slow monitor and not for a fast one, whose records have no labels yet
    interval: 1m
    input_series:
      - {series: 'streamproc_lag_offsets{job="a", role="monitor"}', values: 50000x30}
      - {series: 'streamproc_records_total{job="a"}', values: 0+1000x30}
      - {series: 'streamproc_unlabelled_records_total{job="a"}', values: 0x30}
      - {series: 'streamproc_lag_offsets{job="b", role="monitor"}', values: 50000x30}
      - {series: 'streamproc_records_total{job="b"}', values: 0x30}
      - {series: 'streamproc_unlabelled_records_total{job="b"}', values: 0+100000x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamprocMonitorBehind, exp_alerts: []}
      - eval_time: 25m
        alertname: StreamprocMonitorBehind
        exp_alerts:
          - exp_labels: {job: a, severity: warning}
            exp_annotations: {summary: "The monitors have over ten minutes of work waiting."}

  - name: a slow joiner fires, and so do labels that expire, but not predictions that do
    interval: 1m
    input_series:
      - {series: 'streamproc_lag_offsets{job="a", role="joiner"}', values: 50000x30}
      - {series: 'streamproc_join_messages_total{job="a", side="labels", outcome="joined"}', values: 0+1000x30}
      - {series: 'streamproc_join_messages_total{job="a", side="labels", outcome="expired"}', values: 0+50x30}
      - {series: 'streamproc_lag_offsets{job="b", role="joiner"}', values: 50000x30}
      - {series: 'streamproc_join_messages_total{job="b", side="labels", outcome="joined"}', values: 0+100000x30}
      - {series: 'streamproc_join_messages_total{job="b", side="labels", outcome="expired"}', values: 0+50x30}
      - {series: 'streamproc_join_messages_total{job="b", side="predictions", outcome="expired"}', values: 0+50000x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamprocJoinerBehind, exp_alerts: []}
      - {eval_time: 10m, alertname: StreamprocLabelsUnmatched, exp_alerts: []}
      - eval_time: 25m
        alertname: StreamprocJoinerBehind
        exp_alerts:
          - exp_labels: {job: a, severity: warning}
            exp_annotations: {summary: "The joiners have over ten minutes of work waiting."}
      - eval_time: 25m
        alertname: StreamprocLabelsUnmatched
        exp_alerts:
          - exp_labels: {job: a, severity: warning}
            exp_annotations: {summary: "Labels expire without their predictions. Check the ids, and raise --join-wait."}

  - name: monitors with no pool fire, and those whose pool is recovering do not
    interval: 1m
    input_series:
      - {series: 'streamproc_ready{job="a", role="monitor"}', values: 1x20}
      - {series: 'streamproc_ready{job="b", role="monitor"}', values: 1x20}
      - {series: 'streamproc_ready{job="b", role="pool"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: StreamprocNoPool, exp_alerts: []}
      - eval_time: 15m
        alertname: StreamprocNoPool
        exp_alerts:
          - exp_labels: {job: a, severity: warning}
            exp_annotations: {summary: "The monitors run with no pool, so no incident can open. Their log says why."}

  - name: a queue of candidates fires unless it empties
    interval: 1m
    input_series:
      - {series: 'streamproc_lag_offsets{job="a", role="validator"}', values: 2x40}
      - {series: 'streamproc_lag_offsets{job="b", role="validator"}', values: 2x20 0 2x20}
    alert_rule_test:
      - {eval_time: 20m, alertname: StreamprocValidatorBehind, exp_alerts: []}
      - eval_time: 35m
        alertname: StreamprocValidatorBehind
        exp_alerts:
          - exp_labels: {job: a, severity: warning}
            exp_annotations: {summary: "Candidates have been waiting for half an hour."}

  - name: a long outage fires, and a rebalance does not
    interval: 1m
    input_series:
      - {series: 'streamproc_ready{job="a", role="monitor"}', values: 0x20}
      - {series: 'streamproc_ready{job="b", role="monitor"}', values: 1x12 0x3 1x5}
    alert_rule_test:
      - {eval_time: 5m, alertname: StreamprocNotReady, exp_alerts: []}
      - eval_time: 15m
        alertname: StreamprocNotReady
        exp_alerts:
          - exp_labels: {job: a, role: monitor, severity: warning}
            exp_annotations: {summary: "An agent is not ready. Its /readyz says why."}

  - name: a role that is gone from one job, and one that never started
    interval: 1m
    input_series:
      - {series: 'streamproc_ready{job="a", role="monitor"}', values: 1x10 stale}
      - {series: 'streamproc_ready{job="b", role="monitor"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 3m, alertname: StreamprocRoleMissing, exp_alerts: []}
      - eval_time: 20m
        alertname: StreamprocRoleMissing
        exp_alerts:
          - exp_labels: {job: a, role: monitor, severity: critical}
            exp_annotations: {summary: "No worker with this role is being scraped."}
          - exp_labels: {role: validator, severity: critical}
            exp_annotations: {summary: "No worker with this role is being scraped."}
