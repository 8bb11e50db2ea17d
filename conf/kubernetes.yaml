# A fleet of three routers behind one Service. It has not been run on a cluster: the tests check only the routers'
# settings, and that the ports agree. Put in your own image, etcd and shards, then:
#
#   kubectl create secret generic treering --from-literal=password=... --from-literal=admin-password=...
#   kubectl apply -f conf/kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: treering
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: treering}
  template:
    metadata:
      labels: {app: treering}
    spec:
      automountServiceAccountToken: false
      # Otherwise a Service's variables can land among the router's own.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 7379
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: treering}
      containers:
        - name: router
          image: treering:0.1.0
          env:
            - name: TREERING_FLEET_ETCD
              value: http://etcd-0.etcd:2379,http://etcd-1.etcd:2379,http://etcd-2.etcd:2379
            - name: TREERING_FLEET_NAME
              value: prod
            # The first router to start stores this list in etcd. From then on, the ring in etcd outranks it.
            - name: TREERING_SHARDS
              value: a=redis-0.redis:6379,b=redis-1.redis:6379,c=redis-2.redis:6379
            - name: TREERING_PASSWORD
              valueFrom:
                secretKeyRef: {name: treering, key: password}
            - name: TREERING_ADMIN_PASSWORD
              valueFrom:
                secretKeyRef: {name: treering, key: admin-password}
          ports:
            - {name: redis, containerPort: 7379}
            - {name: http, containerPort: 9379}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          lifecycle:
            # SIGTERM closes the listener at once, so the Service first gets time to stop sending clients.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/treering}
      volumes:
        # Lets a container restart while etcd is down. A new pod needs etcd.
        - {name: state, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: treering
spec:
  selector: {app: treering}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
