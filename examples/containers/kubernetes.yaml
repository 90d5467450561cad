# Three caches for clients to shard over: larder-0.larder, larder-1.larder and larder-2.larder.
apiVersion: v1
kind: Service
metadata: {name: larder}
spec:
  clusterIP: None
  selector: {app: larder}
  ports:
    - {name: memcache, port: 11211}
    - {name: metrics, port: 9150}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: larder}
spec:
  serviceName: larder
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: larder}
  template:
    metadata:
      labels: {app: larder}
    spec:
      containers:
        - name: larder
          image: larder  # wherever you have pushed it
          args: [-m, "1024", -t, "2", --http, "*:9150"]
          ports:
            - {name: memcache, containerPort: 11211}
            - {name: metrics, containerPort: 9150}
          resources:
            requests: {cpu: "1", memory: 1400Mi}
            limits: {memory: 1400Mi}
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 3
          livenessProbe:
            exec: {command: [larder-health]}
            timeoutSeconds: 5
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
