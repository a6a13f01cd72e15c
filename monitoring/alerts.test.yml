# Each alert fires for the instance a, after its wait, and for no other. Series have one value a minute.
rule_files: [alerts.yml]
tests:
  - name: a node that stays down, and not one that restarts
    interval: 1m
    input_series:
      - { series: 'up{job="chopchop",instance="a"}', values: '0x10' }
      - { series: 'up{job="chopchop",instance="b"}', values: '1 1 0 1x7' }
    alert_rule_test:
      - { alertname: ChopchopNodeDown, eval_time: 1m }
      - alertname: ChopchopNodeDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: warning }
            exp_annotations: { summary: 'a does not answer.' }

  - name: a node that stays unready
    interval: 1m
    input_series:
      - { series: 'chopchop_ready{job="chopchop",instance="a"}', values: '0x10' }
      - { series: 'chopchop_ready{job="chopchop",instance="b"}', values: '0 0 1x8' }
    alert_rule_test:
      - { alertname: ChopchopNotReady, eval_time: 4m }
      - alertname: ChopchopNotReady
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: warning }
            exp_annotations: { summary: 'a is not ready. Its /ready says why.' }

  - name: fewer links than a quorum, and not exactly a quorum
    interval: 1m
    input_series:
      - { series: 'chopchop_linked_servers{job="chopchop",instance="a"}', values: '4 2x9' }
      - { series: 'chopchop_linked_servers{job="chopchop",instance="b"}', values: '3x10' }
      - { series: 'chopchop_quorum{job="chopchop",instance="a"}', values: '3x10' }
      - { series: 'chopchop_quorum{job="chopchop",instance="b"}', values: '3x10' }
    alert_rule_test:
      - { alertname: ChopchopNoQuorum, eval_time: 1m }
      - alertname: ChopchopNoQuorum
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: critical }
            exp_annotations: { summary: 'a reaches too few servers for a quorum: 2.' }

  - name: a server that stands at a change, and no lack of links for it or for a retired one
    interval: 1m
    input_series:
      - { series: 'chopchop_not_ready{job="chopchop",instance="a",reason="lacking"}', values: '1x10' }
      - { series: 'chopchop_not_ready{job="chopchop",instance="b",reason="retired"}', values: '1x10' }
      - { series: 'chopchop_linked_servers{job="chopchop",instance="b"}', values: '0x10' }
      - { series: 'chopchop_quorum{job="chopchop",instance="b"}', values: '3x10' }
      - { series: 'chopchop_linked_brokers{job="chopchop",instance="a"}', values: '0x10' }
      - { series: 'chopchop_link_up{job="chopchop",instance="b",peer="server-0"}', values: '0x10' }
    alert_rule_test:
      - { alertname: ChopchopNoQuorum, eval_time: 9m }
      - { alertname: ChopchopNoBroker, eval_time: 9m }
      - { alertname: ChopchopLinkDown, eval_time: 9m }
      - alertname: ChopchopChangeStuck
        eval_time: 1m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, reason: lacking, severity: critical }
            exp_annotations: { summary: 'a stands at a change of the cluster. Its /ready says why.' }

  - name: no broker, and not one of two
    interval: 1m
    input_series:
      - { series: 'chopchop_linked_brokers{job="chopchop",instance="a"}', values: '2 0x9' }
      - { series: 'chopchop_linked_brokers{job="chopchop",instance="b"}', values: '2 1x9' }
    alert_rule_test:
      - { alertname: ChopchopNoBroker, eval_time: 1m }
      - alertname: ChopchopNoBroker
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: critical }
            exp_annotations: { summary: 'No listed broker has a link to a.' }

  - name: one link that stays down
    interval: 1m
    input_series:
      - { series: 'chopchop_link_up{job="chopchop",instance="a",peer="server-3"}', values: '0x10' }
      - { series: 'chopchop_link_up{job="chopchop",instance="a",peer="server-2"}', values: '1x10' }
    alert_rule_test:
      - { alertname: ChopchopLinkDown, eval_time: 4m }
      - alertname: ChopchopLinkDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: warning, peer: server-3 }
            exp_annotations: { summary: 'a has no link to server-3.' }

  - name: divergence, at once
    interval: 1m
    input_series:
      - { series: 'chopchop_diverged{job="chopchop",instance="a"}', values: '0 1' }
      - { series: 'chopchop_diverged{job="chopchop",instance="b"}', values: '0 0' }
    alert_rule_test:
      - { alertname: ChopchopDiverged, eval_time: 0m }
      - alertname: ChopchopDiverged
        eval_time: 1m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: critical }
            exp_annotations: { summary: 'Other servers contradict the state of a.' }

  - name: a server that is stuck, and not one that starts
    interval: 1m
    input_series:
      - { series: 'chopchop_not_ready{job="chopchop",instance="a",reason="stuck"}', values: '1x5' }
      - { series: 'chopchop_not_ready{job="chopchop",instance="b",reason="starting"}', values: '1x5' }
    alert_rule_test:
      - { alertname: ChopchopStuck, eval_time: 0m }
      - alertname: ChopchopStuck
        eval_time: 1m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: critical, reason: stuck }
            exp_annotations: { summary: 'a has work waiting, and delivers nothing.' }

  - name: a server that stays behind, and not the lag of a busy one
    interval: 1m
    input_series:
      - { series: 'chopchop_not_ready{job="chopchop",instance="a",reason="behind"}', values: '1x10' }
      - { series: 'chopchop_lag_decisions{job="chopchop",instance="a"}', values: '900x10' }
      - { series: 'chopchop_lag_decisions{job="chopchop",instance="b"}', values: '9x10' }
    alert_rule_test:
      - { alertname: ChopchopBehind, eval_time: 4m }
      - alertname: ChopchopBehind
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: warning }
            exp_annotations: { summary: 'a is 900 decisions behind.' }

  - name: a stable checkpoint that stands still, and not on a busy or an idle server
    interval: 1m
    input_series:
      - { series: 'chopchop_checkpoint_height{job="chopchop",instance="a"}', values: '10+10x20' }
      - { series: 'chopchop_stable_checkpoint_height{job="chopchop",instance="a"}', values: '0x20' }
      - { series: 'chopchop_checkpoint_height{job="chopchop",instance="b"}', values: '10+10x20' }
      - { series: 'chopchop_stable_checkpoint_height{job="chopchop",instance="b"}', values: '0+10x20' }
      - { series: 'chopchop_checkpoint_height{job="chopchop",instance="c"}', values: '10x20' }
      - { series: 'chopchop_stable_checkpoint_height{job="chopchop",instance="c"}', values: '10x20' }
    alert_rule_test:
      - { alertname: ChopchopCheckpointNotStable, eval_time: 9m }
      - alertname: ChopchopCheckpointNotStable
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: warning }
            exp_annotations: { summary: 'No quorum holds the checkpoint of a, so its disk only grows.' }

  - name: many leader changes, and not a few
    interval: 1m
    input_series:
      - { series: 'chopchop_view_changes_total{job="chopchop",instance="a"}', values: '0+2x10' }
      - { series: 'chopchop_view_changes_total{job="chopchop",instance="b"}', values: '0 3x9' }
    alert_rule_test:
      - { alertname: ChopchopLeaderChurn, eval_time: 2m }
      - alertname: ChopchopLeaderChurn
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: warning }
            exp_annotations: { summary: 'a has seen over ten leader changes in ten minutes.' }

  - name: a key in two processes, until one has stopped
    interval: 1m
    input_series:
      - {
          series: 'chopchop_duplicate_key_links_total{job="chopchop",instance="a"}',
          values: '1+100x3 301x10',
        }
    alert_rule_test:
      - { alertname: ChopchopDuplicateKey, eval_time: 10m }
      - alertname: ChopchopDuplicateKey
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: critical }
            exp_annotations: { summary: 'Two processes dial a with one key. Its log names the key.' }

  - name: few descriptors left, on our nodes only
    interval: 1m
    input_series:
      - { series: 'process_open_fds{job="chopchop",instance="a"}', values: '100 900x5' }
      - { series: 'process_max_fds{job="chopchop",instance="a"}', values: '1024x6' }
      - { series: 'chopchop_ready{job="chopchop",instance="a"}', values: '1x6' }
      - { series: 'process_open_fds{job="chopchop",instance="b"}', values: '900x6' }
      - { series: 'process_max_fds{job="chopchop",instance="b"}', values: '1024x6' }
    alert_rule_test:
      - { alertname: ChopchopFewDescriptors, eval_time: 1m }
      - alertname: ChopchopFewDescriptors
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: chopchop, instance: a, severity: warning }
            exp_annotations: { summary: 'a uses over 80% of its file descriptors.' }
