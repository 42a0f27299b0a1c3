# For promtool: when each of the example's alerts fires.
rule_files: [../../../examples/prometheus/alerts.yml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - { series: 'wsradio_sensor_up{sensor="roof"}', values: "1x8 0x30" }
      - { series: 'wsradio_sensor_up{sensor="slow-start"}', values: "0 0 1x36" }
      - { series: 'wsradio_channel_occupied{sensor="roof",channel="21"}', values: "0x8 1x90" }
      - { series: 'wsradio_channel_occupied{sensor="roof",channel="22"}', values: "1x99" }
      - { series: 'wsradio_channel_occupied{sensor="roof",channel="23"}', values: "0x99" }
      - { series: 'wsradio_channel_occupied{sensor="roof",channel="24"}', values: "1 1 stale _x4 1x90" }
      - { series: 'up{job="wsradio",instance="pi:7547"}', values: "1 0x30" }
      - { series: 'wsradio_store_up{instance="pi:7547"}', values: "1 0x30" }
    alert_rule_test:
      - { eval_time: 2m, alertname: SensorDown }
      - eval_time: 4m
        alertname: SensorDown
        exp_alerts:
          - exp_labels: { sensor: roof, severity: warning }
            exp_annotations: { summary: "The sensor roof is down, and its channels are unknown." }
      - eval_time: 105s
        alertname: SensorJudgesNothing
        exp_alerts:
          - exp_labels: { sensor: slow-start, severity: warning }
            exp_annotations: { summary: "The sensor slow-start sweeps, but all its channels are unknown." }
      - { eval_time: 2m, alertname: FreeChannelTaken }
      - eval_time: 3m
        alertname: FreeChannelTaken
        exp_alerts:
          - exp_labels: { sensor: roof, channel: "21", severity: warning }
            exp_annotations: { summary: "Channel 21 was free at roof, and is now occupied." }
      - { eval_time: 20m, alertname: FreeChannelTaken }
      - eval_time: 2m
        alertname: MonitorDown
        exp_alerts:
          - exp_labels: { job: wsradio, instance: "pi:7547", severity: warning }
            exp_annotations: { summary: "The monitor at pi:7547 does not answer." }
      - eval_time: 2m
        alertname: StoreNotWritten
        exp_alerts:
          - exp_labels: { instance: "pi:7547", severity: warning }
            exp_annotations: { summary: "The monitor at pi:7547 cannot write its store. Check the disk." }
