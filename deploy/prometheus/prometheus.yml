global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: streamproc
    # Compose's DNS gives one address for each replica of a service, and none for one that is not running.
    dns_sd_configs:
      - names: [monitor, validator, joiner]
        type: A
        port: 9464
