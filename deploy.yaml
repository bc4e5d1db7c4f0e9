# micpick on Kubernetes. First make the secret and push the image: see docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata: {name: micpick-gateway}
spec:
  replicas: 2
  selector: {matchLabels: {app: micpick-gateway}}
  template:
    metadata:
      labels: {app: micpick-gateway}
    spec:
      # Else a Service named micpick would set MICPICK_PORT to a URL.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 35
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      containers:
        - name: gateway
          image: micpick:0.1.0
          args: [serve, --host, 0.0.0.0, --workers, "4"]
          env:
            - {name: MICPICK_TOKEN, valueFrom: {secretKeyRef: {name: micpick, key: token}}}
            - {name: MICPICK_TOKENS, valueFrom: {secretKeyRef: {name: micpick, key: tokens, optional: true}}}
            - {name: PASSWORD, valueFrom: {secretKeyRef: {name: micpick, key: password}}}
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            - {name: MICPICK_ADVERTISE_URL, value: "http://$(POD_IP):8000"}
            - {name: MICPICK_NATS__URL, value: "nats://micpick:$(PASSWORD)@micpick-nats:4222"}
            - {name: MICPICK_DATABASE_URL, value: "postgresql://micpick:$(PASSWORD)@micpick-postgres/micpick"}
            # Add the name under which your ingress serves it.
            - {name: MICPICK_ALLOWED_HOSTS, value: '["micpick"]'}
          ports: [{name: http, containerPort: 8000}]
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 30}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 5}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "1", memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: uploads, mountPath: /tmp}]
      volumes: [{name: uploads, emptyDir: {sizeLimit: 8Gi}}]
---
apiVersion: v1
kind: Service
metadata: {name: micpick}
spec:
  selector: {app: micpick-gateway}
  ports: [{name: http, port: 8000, targetPort: http}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: micpick-gateway}
spec:
  maxUnavailable: 1
  selector: {matchLabels: {app: micpick-gateway}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: micpick-worker}
spec:
  selector: {matchLabels: {app: micpick-worker}}
  template:
    metadata:
      labels: {app: micpick-worker}
    spec:
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001}
      containers:
        # It takes no requests and replaces a hung decoder itself, so it has no probes.
        - name: worker
          image: micpick:0.1.0
          args: [worker]
          env:
            - {name: PASSWORD, valueFrom: {secretKeyRef: {name: micpick, key: password}}}
            - {name: MICPICK_NATS__URL, value: "nats://micpick:$(PASSWORD)@micpick-nats:4222"}
          resources:
            requests: {cpu: "1", memory: 640Mi}
            limits: {cpu: 1200m, memory: 1Gi}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: micpick-worker}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: micpick-worker}
  minReplicas: 2
  maxReplicas: 30
  metrics:
    - type: Resource
      resource: {name: cpu, target: {type: Utilization, averageUtilization: 60}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: micpick-nats}
spec:
  # Jobs are held in memory, and gateways send them again after a restart: it needs no volume.
  replicas: 1
  strategy: {type: Recreate}
  selector: {matchLabels: {app: micpick-nats}}
  template:
    metadata:
      labels: {app: micpick-nats}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 10001}
      containers:
        - name: nats
          image: nats:2.11-alpine
          args: [--jetstream, --http_port, "8222", --user, micpick, --pass, $(PASSWORD)]
          env:
            - {name: PASSWORD, valueFrom: {secretKeyRef: {name: micpick, key: password}}}
          ports: [{name: client, containerPort: 4222}, {name: monitor, containerPort: 8222}]
          livenessProbe: {httpGet: {path: /healthz, port: monitor}}
          readinessProbe: {httpGet: {path: /healthz, port: monitor}}
          resources:
            requests: {cpu: 200m, memory: 256Mi}
            limits: {cpu: "2", memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata: {name: micpick-nats}
spec:
  selector: {app: micpick-nats}
  ports: [{name: client, port: 4222}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: micpick-postgres}
spec:
  serviceName: micpick-postgres
  replicas: 1
  selector: {matchLabels: {app: micpick-postgres}}
  template:
    metadata:
      labels: {app: micpick-postgres}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 70, fsGroup: 70}
      containers:
        - name: postgres
          image: postgres:17-alpine
          env:
            - {name: POSTGRES_USER, value: micpick}
            - {name: POSTGRES_PASSWORD, valueFrom: {secretKeyRef: {name: micpick, key: password}}}
            - {name: PGDATA, value: /var/lib/postgresql/data/cluster}
          ports: [{name: postgres, containerPort: 5432}]
          readinessProbe: {exec: {command: [pg_isready, --host, 127.0.0.1, --username, micpick]}}
          resources:
            requests: {cpu: 200m, memory: 256Mi}
            limits: {cpu: "2", memory: 2Gi}
          volumeMounts: [{name: data, mountPath: /var/lib/postgresql/data}]
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 20Gi}}
---
apiVersion: v1
kind: Service
metadata: {name: micpick-postgres}
spec:
  clusterIP: None
  selector: {app: micpick-postgres}
  ports: [{name: postgres, port: 5432}]
