# It needs a Secret named residualauth, with RESIDUALAUTH_LOG (a database's or a broker's URL) and RESIDUALAUTH_ADMIN_TOKEN.
# Load the image into the cluster, or push it to your own registry and name that here.
# A StatefulSet, so that on Kafka each node keeps its replica and a restart reads only the tail.
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: residualauth }
spec:
  serviceName: residualauth
  replicas: 2
  selector: { matchLabels: { app: residualauth } }
  template:
    metadata:
      labels: { app: residualauth }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "7411" }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 65532, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: authority
          image: localhost/residualauth:local
          imagePullPolicy: IfNotPresent
          args: [serve, --host, 0.0.0.0]
          envFrom: [{ secretRef: { name: residualauth } }]
          ports: [{ name: http, containerPort: 7411 }]
          # It listens only once its replica has caught up.
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 5, failureThreshold: 360 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 10 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 10 }
          resources: { requests: { cpu: "1", memory: 1Gi }, limits: { memory: 4Gi } }
          securityContext:
            { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: data, mountPath: /data }]
  volumeClaimTemplates:
    - metadata: { name: data }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 20Gi } } }
---
apiVersion: v1
kind: Service
metadata: { name: residualauth }
spec:
  selector: { app: residualauth }
  ports: [{ name: http, port: 7411, targetPort: http }]
