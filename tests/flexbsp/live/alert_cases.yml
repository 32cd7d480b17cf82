# For `promtool test rules`. Each alert has a case in which it fires, beside one in which it must not.
rule_files: [../../../configs/monitoring/alerts.yml]
evaluation_interval: 10s
tests:
  - interval: 1m
    input_series:
      - {series: 'flexbsp_owed_watts{instance="short"}', values: 0 0 100x10}
      - {series: 'flexbsp_delivered_watts{instance="short"}', values: 0 0 80x10}
      - {series: 'flexbsp_owed_watts{instance="fine"}', values: 0 0 100x10}
      - {series: 'flexbsp_delivered_watts{instance="fine"}', values: 0 0 95x10}
      - {series: 'flexbsp_owed_watts{instance="idle"}', values: 0x12}
      - {series: 'flexbsp_delivered_watts{instance="idle"}', values: -1x12}
    alert_rule_test:
      - {alertname: FlexbspUnderDelivery, eval_time: 2m30s}
      - alertname: FlexbspUnderDelivery
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: short, severity: critical}
            exp_annotations: {summary: Less than 90 % of what is owed is being delivered}

  - interval: 10s
    input_series:
      - {series: 'flexbsp_aggregator_up{aggregator="pumps"}', values: 1 0x9}
      - {series: 'flexbsp_aggregator_up{aggregator="restarted"}', values: 1 1 1 0 0 1x5}
      - {series: 'flexbsp_ticks_missed_total{part="coordinator"}', values: 0 0 0 2x60}
      - {series: 'flexbsp_ticks_missed_total{part="pumps"}', values: 7x63}
      - {series: 'up{job="flexbsp"}', values: 1 0x9}
      - {series: 'up{job="other"}', values: 0x10}
      - {series: flexbsp_healthy, values: 0x6 1 0x20}
    alert_rule_test:
      - alertname: FlexbspAggregatorSilent
        eval_time: 40s
        exp_alerts:
          - exp_labels: {aggregator: pumps, severity: warning}
            exp_annotations: {summary: "pumps is silent, or its readings are frozen"}
      - alertname: FlexbspTickMissed
        eval_time: 1m
        exp_alerts:
          - exp_labels: {part: coordinator, severity: warning}
            exp_annotations: {summary: "coordinator has missed a tick: the machine is too busy"}
      - {alertname: FlexbspTickMissed, eval_time: 7m}
      - alertname: FlexbspDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: flexbsp, severity: critical}
            exp_annotations: {summary: The daemon does not answer}
      - {alertname: FlexbspUnhealthy, eval_time: 3m}
      - alertname: FlexbspUnhealthy
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: /healthz names a problem}

  - interval: 10s
    input_series:
      - {series: 'flexbsp_aggregator_device_problems{aggregator="garage"}', values: 0 1 1 3x9}
      - {series: 'flexbsp_aggregator_device_problems{aggregator="reconnected"}', values: 0 1 1 1 0x8}
    alert_rule_test:
      - {alertname: FlexbspDeviceProblem, eval_time: 1m}
      - alertname: FlexbspDeviceProblem
        eval_time: 1m20s
        exp_alerts:
          - exp_labels: {aggregator: garage, severity: warning}
            exp_annotations: {summary: "garage cannot see or steer all its devices: `flexbsp status` says why"}

  - interval: 1m
    input_series:
      - {series: 'flexbsp_plan_due_timestamp_seconds{planner="reserves"}', values: 600x90}
      - {series: 'flexbsp_plan_due_timestamp_seconds{planner="street"}', values: 600x30 87000x60}
    alert_rule_test:
      - {alertname: FlexbspNoPlanForTomorrow, eval_time: 1h}
      - alertname: FlexbspNoPlanForTomorrow
        eval_time: 1h15m
        exp_alerts:
          - exp_labels: {planner: reserves, severity: warning}
            exp_annotations: {summary: The plan of reserves is over an hour late}
