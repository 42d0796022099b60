global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: lotfit
    static_configs:
      - targets: ["replica-1:9464", "replica-2:9464"]
