# Prometheus alert rules for the servers and brokers, scraped as the job "chopchop".
# docs/operating.md gives the remedy for each. `promtool test rules alerts.test.yml` tests them.
groups:
  - name: chopchop
    rules:
      - alert: ChopchopNodeDown
        expr: up{job="chopchop"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} does not answer.'

      - alert: ChopchopNotReady
        expr: chopchop_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is not ready. Its /ready says why.'

      # A server that takes no part in its epoch has no links to miss.
      - alert: ChopchopNoQuorum
        expr: chopchop_linked_servers < chopchop_quorum unless on (instance) chopchop_not_ready{reason=~"waiting|lacking|leaving|retired"}
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} reaches too few servers for a quorum: {{ $value }}.'

      - alert: ChopchopNoBroker
        expr: chopchop_linked_brokers == 0 unless on (instance) chopchop_not_ready{reason=~"waiting|lacking|leaving|retired"}
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'No listed broker has a link to {{ $labels.instance }}.'

      - alert: ChopchopLinkDown
        expr: chopchop_link_up == 0 unless on (instance) chopchop_not_ready{reason=~"waiting|lacking|leaving|retired"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has no link to {{ $labels.peer }}.'

      - alert: ChopchopDiverged
        expr: chopchop_diverged == 1
        labels: { severity: critical }
        annotations:
          summary: 'Other servers contradict the state of {{ $labels.instance }}.'

      - alert: ChopchopStuck
        expr: chopchop_not_ready{reason="stuck"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has work waiting, and delivers nothing.'

      - alert: ChopchopChangeStuck
        expr: chopchop_not_ready{reason=~"changing|lacking"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} stands at a change of the cluster. Its /ready says why.'

      - alert: ChopchopBehind
        expr: chopchop_lag_decisions and ignoring (reason) chopchop_not_ready{reason="behind"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is {{ $value }} decisions behind.'

      # A busy server's latest checkpoint is often ahead of the stable one, which then keeps moving too.
      - alert: ChopchopCheckpointNotStable
        expr: >
          chopchop_checkpoint_height > chopchop_stable_checkpoint_height
          unless changes(chopchop_stable_checkpoint_height[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'No quorum holds the checkpoint of {{ $labels.instance }}, so its disk only grows.'

      - alert: ChopchopLeaderChurn
        expr: increase(chopchop_view_changes_total[10m]) > 10
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has seen over ten leader changes in ten minutes.'

      - alert: ChopchopDuplicateKey
        expr: rate(chopchop_duplicate_key_links_total[5m]) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Two processes dial {{ $labels.instance }} with one key. Its log names the key.'

      - alert: ChopchopFewDescriptors
        expr: process_open_fds / process_max_fds > 0.8 and chopchop_ready
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} uses over 80% of its file descriptors.'
