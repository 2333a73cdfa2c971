# Prometheus alert rules to start from. They assume that the Sentinels are scraped as the job "sentinel".
groups:
  - name: sentinel
    rules:
      - alert: SentinelUnreachable
        expr: up{job="sentinel"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The Sentinel {{ $labels.instance }} does not answer"

      - alert: SentinelMasterDown
        expr: max by (master) (sentinel_master_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Every Sentinel sees {{ $labels.master }} down, and no replica has taken over"

      - alert: SentinelMasterFenced
        expr: max by (master) (sentinel_master_fenced) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.master }} is cut off from most Sentinels, and its writes are held up"

      - alert: SentinelFailoverHeld
        expr: max by (master) (sentinel_master_failover_held) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.master }} is down, and a failover could lose confirmed writes; SENTINEL DOCTOR names the servers to bring back"

      - alert: SentinelWaitUncovered
        expr: min by (master) (sentinel_master_covered_wait_count) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A failover of {{ $labels.master }} could lose writes that WAIT confirmed; SENTINEL DOCTOR says why"

      - alert: SentinelCannotFailOver
        expr: max by (master) (sentinel_master_can_fail_over) == 0 unless max by (master) (sentinel_master_paused) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No Sentinel could fail over {{ $labels.master }}; SENTINEL DOCTOR says why"

      - alert: SentinelFinding
        expr: sentinel_findings{severity="error"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The Sentinel {{ $labels.instance }} reports {{ $labels.code }}"

      - alert: SentinelNoSpare
        expr: max by (master) (sentinel_master_usable_sentinels - sentinel_master_needed_sentinels) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The loss of one more Sentinel would rule out a failover of {{ $labels.master }}"

      - alert: SentinelReplicaLagging
        expr: min by (master, replica) (sentinel_replica_lag_bytes) > 10e6
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The replica {{ $labels.replica }} of {{ $labels.master }} is over 10 MB behind"

      - alert: SentinelLongPause
        expr: max by (master) (sentinel_master_paused) == 1
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: "Failovers of {{ $labels.master }} have been paused for hours"

      - alert: SentinelFailedOver
        expr: count by (master) (max by (master, address) (max_over_time(sentinel_master_info[10m]))) > 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.master }} has a new master; SENTINEL HISTORY says why"
