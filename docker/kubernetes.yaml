# Two replicas behind nginx. Plants call http://mpc-service:8080.
# docs/guides/deployment.md has the commands that make the token, the configs and the nginx config.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mpc-replica
spec:
  replicas: 2
  serviceName: mpc-replica
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: mpc-replica}
  template:
    metadata:
      labels: {app: mpc-replica}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {fsGroup: 10001} # lets the image's user write to the state volume
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: mpc-replica}
      containers:
        - name: controller
          image: mpc-service:0.1.0 # replace with where you pushed it
          # The memory limit below is twice the sum of the two here.
          args: [serve, /configs, --host, 0.0.0.0, --state, /state,
                 --max-memory-mb, "512", --max-build-memory-mb, "512"]
          env:
            - name: MPC_SERVICE_TOKEN
              valueFrom:
                secretKeyRef: {name: mpc-service, key: token}
          ports: [{name: http, containerPort: 8000}]
          # No CPU limit: throttling would stall ticks for tens of milliseconds.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: configs, mountPath: /configs, readOnly: true}
            - {name: state, mountPath: /state}
      volumes:
        - name: configs
          configMap: {name: mpc-service-configs}
  # A volume for each replica: two services cannot share a state folder.
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mpc-replica
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: mpc-replica}
---
# Names every replica, for Prometheus and for a PUT or DELETE to each.
apiVersion: v1
kind: Service
metadata:
  name: mpc-replica
spec:
  clusterIP: None
  selector: {app: mpc-replica}
  ports: [{name: http, port: 8000}]
---
# A Service for each replica: nginx looks names up once, and a pod's own address changes when it is replaced.
apiVersion: v1
kind: Service
metadata:
  name: mpc-replica-0
spec:
  selector: {statefulset.kubernetes.io/pod-name: mpc-replica-0}
  ports: [{port: 8000}]
---
apiVersion: v1
kind: Service
metadata:
  name: mpc-replica-1
spec:
  selector: {statefulset.kubernetes.io/pod-name: mpc-replica-1}
  ports: [{port: 8000}]
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: mpc-proxy-addresses
data:
  listen.conf: |
    listen 8080;
  replicas.conf: |
    server mpc-replica-0:8000;
    server mpc-replica-1:8000;
---
# Both proxies hash alike, so a plant reaches the same replica through either.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mpc-proxy
spec:
  replicas: 2
  selector:
    matchLabels: {app: mpc-proxy}
  template:
    metadata:
      labels: {app: mpc-proxy}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: nginx
          image: nginx:1.28-alpine
          command: [nginx, -e, stderr, -c, /proxy/nginx.conf]
          ports: [{name: http, containerPort: 8080}]
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 256Mi}
          readinessProbe:
            tcpSocket: {port: http}
          securityContext:
            runAsUser: 10001
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: proxy, mountPath: /proxy, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: proxy
          projected:
            sources:
              - configMap: {name: mpc-proxy}
              - configMap: {name: mpc-proxy-addresses}
        - name: scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: mpc-service
spec:
  selector: {app: mpc-proxy}
  ports: [{name: http, port: 8080}]
