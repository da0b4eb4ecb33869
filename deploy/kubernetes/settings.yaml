# All roles must have the same settings. Secrets go in a Secret of the same name, as STREAMPROC_SASL_PASSWORD does.
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamproc
data:
  STREAMPROC_BROKER: kafka:9092
  STREAMPROC_TOPIC: scores
  STREAMPROC_LOG_FORMAT: json
  # For estimates and feature checks before the labels come.
  # STREAMPROC_LABELS_OPTIONAL: "true"
  # A pod sees all of its node's cores. Keep this in step with the validator's CPU request.
  STREAMPROC_TEST_CORES: "2"
