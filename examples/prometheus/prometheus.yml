# Gathers one or many monitors. Run: prometheus --config.file=prometheus.yml --web.listen-address=127.0.0.1:9090
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: wsradio
    static_configs:
      # List every monitor here. One on another computer must be started with --host 0.0.0.0.
      - targets: ["127.0.0.1:7547"]

# To send the alerts by mail or to a chat, run an Alertmanager, and name it here:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
