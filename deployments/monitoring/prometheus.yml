# Scrapes gateways that run with --http. The alerts expect this job name.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: redcouch
    static_configs:
      - targets: [gateway-a:11280, gateway-b:11280, gateway-c:11280]
