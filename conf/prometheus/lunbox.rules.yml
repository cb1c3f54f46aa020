# Alerts for lunbox. Name this file under rule_files in prometheus.yml, and scrape lunboxd in a job
# that is called "lunbox". To change a threshold, edit a copy, since an upgrade replaces this file.
groups:
  - name: lunbox
    rules:
      - alert: LunboxDown
        expr: up{job="lunbox"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: lunboxd on {{ $labels.instance }} does not answer
          description: >-
            Its hosts may have lost their disks. Run 'systemctl status lunbox' and
            'journalctl -u lunbox' there. If it runs, check metrics_listen and the network.

      # An LU in standby is not ready either, and only such an LU has the second metric.
      - alert: LunboxLUNotReady
        expr: lunbox_lu_ready == 0 unless lunbox_lu_standby_ready
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Hosts cannot use {{ $labels.lu }} on {{ $labels.instance }}
          description: >-
            The LU takes no reads or writes. 'lunboxctl status' gives the reason and what to do.
            It may also be that a host has stopped the disk or ejected the disc.

      - alert: LunboxStandbyNotReady
        expr: lunbox_lu_standby_ready == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The standby {{ $labels.instance }} is not fit to serve {{ $labels.lu }}
          description: >-
            A failover to this gateway would fail, or hosts would notice a difference. Run
            'lunboxctl status' on it, and mend what it names.

      # The watchdog restarts the daemon after 30 s, so a wait would hide this.
      - alert: LunboxLoopSilent
        expr: lunbox_silent_loops > 0
        labels:
          severity: critical
        annotations:
          summary: An event loop of lunboxd on {{ $labels.instance }} does not answer
          description: >-
            Its targets are not served, and their metrics are missing. 'lunboxctl status' names
            them. Check whether the machine is short of CPU or memory. If systemd restarts
            lunboxd, keep the core dump and the log, and report the fault.

      - alert: LunboxStorageStalled
        expr: lunbox_lu_oldest_io_seconds > 20
        labels:
          severity: critical
        annotations:
          summary: The storage of {{ $labels.lu }} on {{ $labels.instance }} is stalled
          description: >-
            A request has waited for {{ $value | humanizeDuration }}, and Linux hosts time out
            after 30 s. Look at the kernel's log, or at the Ceph cluster, and bring the storage
            back. Restarting lunboxd does not help.

      - alert: LunboxLUStuckClosing
        expr: lunbox_closing_lus > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A disk that was removed or reopened on {{ $labels.instance }} does not close
          description: >-
            Its storage hangs, and a write may still land, so do not use the disk elsewhere yet.
            'lunboxctl status' names it. It closes by itself when the storage is back.

      # Other commands fail whenever a host probes for a feature.
      - alert: LunboxIOErrors
        expr: increase(lunbox_errors_total{operation=~"read|write"}[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Hosts get {{ $labels.operation }} errors from {{ $labels.lu }} on {{ $labels.instance }}
          description: >-
            Commands have failed in the last 10 minutes. Run 'lunboxctl status' and
            'journalctl LUNBOX_LU={{ $labels.lu }}', and check that the storage is sound and not full.

      - alert: LunboxHostsAbortCommands
        expr: increase(lunbox_aborted_tasks_total{cause=~"abort_task|lu_reset"}[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Hosts are giving up on commands to {{ $labels.lu }} on {{ $labels.instance }}
          description: >-
            They have aborted commands in the last 10 minutes, as they do after a timeout. Look for
            slow storage or a limit that is too low with 'lunboxctl top' and 'lunboxctl tasks', and
            check the network.

      - alert: LunboxFaultForgotten
        expr: lunbox_lu_faults > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: An injected fault is in force for {{ $labels.lu }} on {{ $labels.instance }}
          description: >-
            It has made the LU slow, stuck or failing for half an hour. Unless a test is still
            running, run 'lunboxctl fault {{ $labels.lu }} clear'.

      - alert: LunboxLoginsRefused
        expr: increase(lunbox_refused_logins_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: lunboxd on {{ $labels.instance }} has refused logins ({{ $labels.reason }})
          description: >-
            A host has a wrong name or secret, or a limit is reached. 'journalctl -u lunbox' names
            the host and the cause. Correct its settings, or the access rules.

      # An image that has all its blocks needs no more room.
      - alert: LunboxSpaceLow
        expr: |
          min without (target, lu) (
            lunbox_lu_file_system_free_bytes / lunbox_lu_file_system_size_bytes < 0.1
            and ignoring (file_system) lunbox_lu_used_bytes < lunbox_lu_size_bytes
          )
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The file system {{ $labels.file_system }} on {{ $labels.instance }} is nearly full
          description: >-
            Only {{ $value | humanizePercentage }} is free, and sparse images on it can still grow.
            Writes to them fail once it is full. 'findmnt -o MAJ:MIN,TARGET,AVAIL' tells which it
            is. Enlarge it, move an image away, or run fstrim on the hosts.
