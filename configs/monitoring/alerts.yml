groups:
  - name: flexbsp
    rules:
      - alert: FlexbspUnderDelivery
        expr: >-
          avg_over_time(flexbsp_delivered_watts[1m]) < 0.9 * avg_over_time(flexbsp_owed_watts[1m])
          and flexbsp_owed_watts > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: Less than 90 % of what is owed is being delivered}

      - alert: FlexbspAggregatorSilent
        expr: flexbsp_aggregator_up == 0
        for: 30s
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.aggregator }} is silent, or its readings are frozen"}

      - alert: FlexbspDeviceProblem
        expr: flexbsp_aggregator_device_problems > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.aggregator }} cannot see or steer all its devices: `flexbsp status` says why"}

      - alert: FlexbspTickMissed
        expr: increase(flexbsp_ticks_missed_total[5m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.part }} has missed a tick: the machine is too busy"}

      - alert: FlexbspNoPlanForTomorrow
        expr: flexbsp_plan_due_timestamp_seconds < time()
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "The plan of {{ $labels.planner }} is over an hour late"}

      - alert: FlexbspUnhealthy
        expr: flexbsp_healthy == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: /healthz names a problem}

      - alert: FlexbspDown
        expr: up{job="flexbsp"} == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: The daemon does not answer}
