# One address for each pod, for Prometheus to scrape. A pod that is not ready has metrics too.
apiVersion: v1
kind: Service
metadata:
  name: streamproc-metrics
  labels:
    app.kubernetes.io/name: streamproc
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: streamproc
  ports:
    - name: http
      port: 9464
      targetPort: http
