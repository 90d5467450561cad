# Servers with memory tiers in front of a Valkey or Redis that you run or rent. Clients use the one
# address larder:11211. Put your cluster's address in the url below, and its password in a secret:
#   kubectl create secret generic valkey --from-file=password
apiVersion: v1
kind: Service
metadata: {name: larder}
spec:
  # Keeps each client on one server, whose tier has its writes at once.
  sessionAffinity: ClientIP
  sessionAffinityConfig:
    clientIP: {timeoutSeconds: 86400}
  selector: {app: larder}
  ports:
    - {name: memcache, port: 11211}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: larder}
spec:
  replicas: 3
  selector:
    matchLabels: {app: larder}
  template:
    metadata:
      labels: {app: larder}
    spec:
      containers:
        - name: larder
          image: larder  # wherever you have pushed it
          args: [-m, "1024", -t, "2", --http, "*:9150", --memory-tier, -E, valkey,
                 -e, "url=valkey://valkey:6379;password_file=/etc/valkey/password"]
          ports:
            - {name: memcache, containerPort: 11211}
            - {name: metrics, containerPort: 9150}
          volumeMounts:
            - {name: valkey, mountPath: /etc/valkey, readOnly: true}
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
      volumes:
        - name: valkey
          secret: {secretName: valkey}
