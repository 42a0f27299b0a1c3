groups:
  - name: wsradio
    rules:
      - alert: SensorDown
        expr: wsradio_sensor_up == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "The sensor {{ $labels.sensor }} is down, and its channels are unknown."

      # Such as a dongle that receives nothing at all, and may be deaf.
      - alert: SensorJudgesNothing
        expr: wsradio_sensor_up == 1 unless on (instance, sensor) wsradio_channel_occupied
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "The sensor {{ $labels.sensor }} sweeps, but all its channels are unknown."

      # To watch only your own channels, write wsradio_channel_occupied{channel=~"21|24"} on the left.
      - alert: FreeChannelTaken
        expr: wsradio_channel_occupied == 1 and min_over_time(wsradio_channel_occupied[15m]) == 0
        labels:
          severity: warning
        annotations:
          summary: "Channel {{ $labels.channel }} was free at {{ $labels.sensor }}, and is now occupied."

      # A monitor that has stopped has no wsradio_sensor_up at all.
      - alert: MonitorDown
        expr: up{job="wsradio"} == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "The monitor at {{ $labels.instance }} does not answer."

      - alert: StoreNotWritten
        expr: wsradio_store_up == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "The monitor at {{ $labels.instance }} cannot write its store. Check the disk."
