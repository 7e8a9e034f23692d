# Prometheus alerting rules for scusum serve. They expect its scrape job to be called scusum.
groups:
  - name: scusum machines
    rules:
      - alert: ScusumMachineInAlarm
        expr: scusum_in_alarm == 1 unless scusum_paused == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.stream }} has left its normal behaviour."
      - alert: ScusumMachineSilent
        expr: scusum_silent == 1 unless scusum_paused == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has stopped sending rows, and is not watched."
      - alert: ScusumChannelSilent
        expr: scusum_silent_channels > 0 unless scusum_paused == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} sends no values for {{ $value }} of its channels."
      - alert: ScusumWarmupFailed
        expr: scusum_warmup_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "No detector could be made for {{ $labels.stream }}. The page says why."
      - alert: ScusumLongPause
        expr: scusum_paused == 1
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has been paused for a day."
  - name: scusum service
    rules:
      - alert: ScusumDown
        expr: up{job="scusum"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "scusum does not answer, so no machine is watched."
      - alert: ScusumCannotWrite
        expr: scusum_database_writable == 0
        labels: {severity: critical}
        annotations:
          summary: "scusum cannot write its database, and takes no rows."
      - alert: ScusumBrokerLost
        expr: scusum_mqtt_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "scusum has lost its MQTT broker."
      - alert: ScusumWebhookStuck
        expr: scusum_webhook_backlog > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} alarms have yet to reach the webhook."
      - alert: ScusumBadRows
        expr: increase(scusum_rows_total{outcome="rejected"}[10m]) > 0 or increase(scusum_refused_bodies_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "scusum keeps refusing rows. GET /v1/status lists the latest."
