global: { scrape_interval: 15s, evaluation_interval: 15s }
rule_files: [rules.yml]
scrape_configs:
  - job_name: residualauth
    static_configs: [{ targets: ["authority:7411"] }]
  - job_name: residualauth-worker
    dns_sd_configs: [{ names: [worker], type: A, port: 7412 }]
  - job_name: residualauth-processor
    dns_sd_configs: [{ names: [processor], type: A, port: 7413 }]
