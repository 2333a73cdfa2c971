rule_files: [../../packaging/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'sentinel_master_can_fail_over{master="broken",instance="a"}', values: 0x10}
      - {series: 'sentinel_master_can_fail_over{master="paused",instance="a"}', values: 0x10}
      - {series: 'sentinel_master_paused{master="paused",instance="a"}', values: 1x10}
      - {series: 'sentinel_master_can_fail_over{master="covered",instance="a"}', values: 0x10}
      - {series: 'sentinel_master_can_fail_over{master="covered",instance="b"}', values: 1x10}
      - {series: 'sentinel_master_config_epoch{master="covered",instance="a"}', values: 4 4 4 5 5 5}
      - {series: 'sentinel_master_config_epoch{master="paused",instance="a"}', values: 2x10}
      - {series: 'sentinel_master_fenced{master="broken",instance="a"}', values: 1x10}
      - {series: 'sentinel_master_fenced{master="broken",instance="b"}', values: 0x10}
      - {series: 'sentinel_master_fenced{master="covered",instance="a"}', values: 0x10}
    alert_rule_test:
      - eval_time: 1m
        alertname: SentinelMasterFenced
        exp_alerts:
          - exp_labels: {master: broken, severity: critical}
            exp_annotations: {summary: "broken is cut off from most Sentinels, and its writes are held up"}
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
