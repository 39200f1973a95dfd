# Four shards of one load run. docs/load.md says how to start it and merge the results.
# This manifest has not been run on a cluster. It needs Kubernetes 1.29 or later.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mcdspec-results
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 1Gi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: mcdspec-load
spec:
  completionMode: Indexed
  # These two and the N of --shard must be the same.
  completions: 4
  parallelism: 4
  # A shard that fails a threshold is not run again, and does not stop the others.
  backoffLimitPerIndex: 0
  activeDeadlineSeconds: 3600
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      # SIGTERM drains for up to the profile's timeout, and then reports.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: load
          image: mcdspec # as you have pushed it
          args:
            - load
            - --sut=/config/sut.yaml
            - --profile=/config/profile.yaml
            - --shard=$(SHARD)/4
            - --start-at=$(START_AT)
            - --address=$(POD_IP)
            - --metrics=$(POD_IP):9464 # [$(POD_IP)]:9464 for IPv6
            - --out=/results/shard-$(SHARD)
            - --progress
          env:
            - name: SHARD
              valueFrom:
                fieldRef: {fieldPath: "metadata.annotations['batch.kubernetes.io/job-completion-index']"}
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: START_AT
              valueFrom:
                configMapKeyRef: {name: mcdspec-load, key: start-at}
          ports:
            - {name: metrics, containerPort: 9464}
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: results, mountPath: /results}
      volumes:
        - name: config
          configMap: {name: mcdspec-load}
        - name: results
          persistentVolumeClaim: {claimName: mcdspec-results}
