global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: flexbsp
    static_configs:
      - targets: ["127.0.0.1:8080"] # And the --http address of each other process.
    # A daemon that listens beyond loopback asks for its token:
    # authorization: {credentials_file: /etc/prometheus/flexbsp.token}
