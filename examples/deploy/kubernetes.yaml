# Two replicas on one PostgreSQL. The Secret `taper` has a key for each setting that is secret:
# secretKey, storageKey, adminPassword and store. docs/guides/deploying.md shows how to create it.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: taper
spec:
  replicas: 2
  selector:
    matchLabels: { app: taper }
  template:
    metadata:
      labels: { app: taper }
    spec:
      # Enough for the pause, and for the 7 s that requests under way get after it.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: taper
          image: taper:0.3.0
          env:
            - { name: TAPER_SECRETS_DIR, value: /run/secrets/taper }
            - { name: TAPER_GENERATE_SECRETS, value: "false" }
            # In a running fleet, upgrade first and add this afterwards: see docs/guides/upgrading.md.
            - { name: TAPER_CHILDREN_MAY_MANAGE, value: "false" }
            - { name: TAPER_ISSUER, value: "http://taper:8080" }
          ports:
            - { name: http, containerPort: 8080 }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            initialDelaySeconds: 10
          # A pod is told to stop before every node has ceased to send it traffic, so it serves a little longer.
          lifecycle:
            preStop:
              exec: { command: [sleep, "10"] }
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /run/secrets/taper, readOnly: true }
      volumes:
        - name: secrets
          secret:
            secretName: taper
            # 0440
            defaultMode: 288
---
apiVersion: v1
kind: Service
metadata:
  name: taper
spec:
  selector: { app: taper }
  ports:
    - { name: http, port: 8080, targetPort: http }
