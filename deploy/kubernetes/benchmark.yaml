apiVersion: apps/v1
kind: Deployment
metadata: { name: vllm }
spec:
  selector: { matchLabels: { app: vllm } }
  template:
    metadata: { labels: { app: vllm } }
    spec:
      # The Service would put VLLM_PORT=tcp://… into the environment, which vLLM refuses.
      enableServiceLinks: false
      containers:
        - name: vllm
          image: vllm/vllm-openai:v0.26.0
          args: [Qwen/Qwen3-8B]
          ports: [{ name: http, containerPort: 8000 }]
          startupProbe: { httpGet: { path: /health, port: http }, periodSeconds: 10, failureThreshold: 180 }
          livenessProbe: { httpGet: { path: /health, port: http } }
          readinessProbe: { httpGet: { path: /health, port: http } }
          resources: { requests: { nvidia.com/gpu: 1, memory: 32Gi }, limits: { nvidia.com/gpu: 1 } }
          volumeMounts: [{ name: shm, mountPath: /dev/shm }]
      volumes: [{ name: shm, emptyDir: { medium: Memory } }]
---
apiVersion: v1
kind: Service
metadata: { name: vllm }
spec:
  selector: { app: vllm }
  ports: [{ name: http, port: 8000, targetPort: http }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: residualauth-worker }
spec:
  replicas: 2
  selector: { matchLabels: { app: residualauth-worker } }
  template:
    metadata:
      labels: { app: residualauth-worker }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "7412" }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 65532, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: worker
          image: localhost/residualauth:local
          imagePullPolicy: IfNotPresent
          args:
            [
              worker,
              --model-url,
              "http://vllm:8000/v1",
              --concurrency,
              "32",
              --metrics-port,
              "7412",
              --metrics-host,
              0.0.0.0,
            ]
          env: [{ name: RESIDUALAUTH_LOG, valueFrom: { secretKeyRef: { name: residualauth, key: RESIDUALAUTH_LOG } } }]
          ports: [{ name: metrics, containerPort: 7412 }]
          livenessProbe: { httpGet: { path: /healthz, port: metrics }, timeoutSeconds: 10 }
          readinessProbe: { httpGet: { path: /healthz, port: metrics }, timeoutSeconds: 10 }
          resources: { requests: { cpu: "1", memory: 512Mi }, limits: { memory: 2Gi } }
          securityContext:
            { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: data, mountPath: /data }]
      volumes: [{ name: data, emptyDir: {} }]
