# Example alert rules for Prometheus. `fqfs status` says what is wrong, and what to do about it.
groups:
  - name: fqfs
    rules:
      - alert: FqfsDataAtRisk
        expr: sum(fqfs_problems_by_kind{kind=~"lost|damaged|reference"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: An archive or a reference is missing or damaged.}
      - alert: FqfsUnreachable
        expr: sum(fqfs_problems_by_kind{kind=~"share|link|copy"}) > 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: A share, the archive disk, the mount or the second copy is not there.}
      - alert: FqfsSilent
        expr: absent(fqfs_updated_timestamp_seconds) or time() - fqfs_updated_timestamp_seconds > 600
        for: 5m
        labels: {severity: critical}
        annotations: {summary: The daemon is down, or a share hangs.}
      - alert: FqfsDiskFull
        expr: fqfs_paused == 1 or predict_linear(fqfs_free_bytes[1d], 3 * 86400) < 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: The archive disk is full, or will be within three days.}
      - alert: FqfsNeedsAPerson
        expr: sum(fqfs_problems_by_kind{kind=~"superseded|marker|other"}) > 0
        for: 6h
        labels: {severity: warning}
        annotations: {summary: A file has failed, was replaced, or lacks its marker.}
      - alert: FqfsNotVerified
        expr: time() - fqfs_oldest_verification_timestamp_seconds > 180 * 86400
        for: 7d
        labels: {severity: warning}
        annotations: {summary: An archive was not decoded for half a year. Give the nightly check more time.}
