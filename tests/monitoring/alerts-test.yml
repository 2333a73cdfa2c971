rule_files: [../../packaging/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'sentinel_master_can_fail_over{master="broken",instance="a"}', values: 0x10}
      - {series: 'sentinel_master_can_fail_over{master="paused",instance="a"}', values: 0x10}
      - {series: 'sentinel_master_paused{master="paused",instance="a"}', values: 1x10}
      - {series: 'sentinel_master_can_fail_over{master="covered",instance="a"}', values: 0x10}
      - {series: 'sentinel_master_can_fail_over{master="covered",instance="b"}', values: 1x10}
      - {series: 'sentinel_master_info{master="covered",address="127.0.0.1:6379",instance="a"}', values: 1 1 1 stale}
      - {series: 'sentinel_master_info{master="covered",address="127.0.0.1:6380",instance="a"}', values: _ _ _ 1 1 1}
      - {series: 'sentinel_master_info{master="paused",address="127.0.0.1:6381",instance="a"}', values: 1x10}
      - {series: 'sentinel_master_info{master="paused",address="127.0.0.1:6381",instance="b"}', values: 1x10}
      - {series: 'sentinel_master_failover_held{master="broken",instance="a"}', values: 1x10}
      - {series: 'sentinel_master_failover_held{master="covered",instance="a"}', values: 0x10}
      - {series: 'sentinel_master_covered_wait_count{master="broken",instance="a"}', values: 0x10}
      - {series: 'sentinel_master_covered_wait_count{master="broken",instance="b"}', values: 1x10}
      - {series: 'sentinel_master_covered_wait_count{master="covered",instance="a"}', values: 1x10}
      - {series: 'sentinel_master_fenced{master="broken",instance="a"}', values: 1x10}
      - {series: 'sentinel_master_fenced{master="broken",instance="b"}', values: 0x10}
      - {series: 'sentinel_master_fenced{master="covered",instance="a"}', values: 0x10}
    alert_rule_test:
      - eval_time: 1m
        alertname: SentinelMasterFenced
        exp_alerts:
          - exp_labels: {master: broken, severity: critical}
            exp_annotations: {summary: "broken is cut off from most Sentinels, and its writes are held up"}
      - eval_time: 1m
        alertname: SentinelFailoverHeld
        exp_alerts:
          - exp_labels: {master: broken, severity: critical}
            exp_annotations: {summary: "broken is down, and a failover could lose confirmed writes; SENTINEL DOCTOR names the servers to bring back"}
      - eval_time: 6m
        alertname: SentinelWaitUncovered
        exp_alerts:
          - exp_labels: {master: broken, severity: warning}
            exp_annotations: {summary: "A failover of broken could lose writes that WAIT confirmed; SENTINEL DOCTOR says why"}
      - eval_time: 5m
        alertname: SentinelCannotFailOver
        exp_alerts:
          - exp_labels: {master: broken, severity: critical}
            exp_annotations: {summary: "No Sentinel could fail over broken; SENTINEL DOCTOR says why"}
      - eval_time: 5m
        alertname: SentinelFailedOver
        exp_alerts:
          - exp_labels: {master: covered, severity: info}
            exp_annotations: {summary: "covered has a new master; SENTINEL HISTORY says why"}
