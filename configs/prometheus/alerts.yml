# docs/troubleshooting.md says what to do about each alert.
# `or on (link)` gives Alice's view only where Bob's is missing, so that one fault is one alert.
groups:
  - name: qkd
    rules:
      - alert: QkdDaemonDown
        expr: up{job=~"qkd-.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} does not answer."

      - alert: QkdLinkDown
        expr: qkd_bob_link_up == 0 or on (link) qkd_alice_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} is down."

      - alert: QkdLinkPaused
        expr: |
          (qkd_bob_link_trouble == 1 and ignoring (cause) qkd_bob_link_paused == 1)
          or on (link)
          (qkd_alice_link_trouble == 1 and ignoring (cause) qkd_alice_link_paused == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} is paused: {{ $labels.cause }}."

      - alert: QkdLinkStalled
        expr: |
          (
            min_over_time(qkd_bob_queued_blocks[10m]) > 0
            and increase(qkd_bob_reconciled_bits_total[10m]) == 0
            and qkd_bob_link_up == 1
          ) or on (link) (
            min_over_time(qkd_alice_queued_blocks[10m]) > 0
            and increase(qkd_alice_reconciled_bits_total[10m]) == 0
            and qkd_alice_link_up == 1
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} has blocks waiting and delivers no key."

      # Errors are counted only in delivered key, so frames too noisy to correct count as well.
      - alert: QkdQberHigh
        expr: |
          rate(qkd_bob_corrected_errors_total[10m]) / rate(qkd_bob_reconciled_bits_total[10m]) > 0.08
          or
          sum without (outcome) (rate(qkd_bob_frames_total{outcome=~"hopeless|exhausted"}[10m]))
          / sum without (outcome) (rate(qkd_bob_frames_total[10m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The QBER of link {{ $labels.link }} is over 8%."

      # At a very low QBER a high ratio is normal and costs little, so the excess must matter too.
      - alert: QkdLeakHigh
        expr: |
          sum without (kind) (rate(qkd_bob_leaked_bits_total[10m]))
          / (rate(qkd_bob_shannon_bits_total[10m]) > 0) > 1.5
          unless
          sum without (kind) (rate(qkd_bob_leaked_bits_total[10m]))
          - rate(qkd_bob_shannon_bits_total[10m]) < 0.02 * rate(qkd_bob_reconciled_bits_total[10m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "f_ec on link {{ $labels.link }} is over 1.5."

      - alert: QkdFramesDropped
        expr: rate(qkd_bob_dropped_bits_total[10m]) / rate(qkd_bob_sifted_bits_total[10m]) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} drops over 1% of its key."

      - alert: QkdInputsRejected
        expr: |
          increase(qkd_bob_rejected_inputs_total[10m]) > 0
          or increase(qkd_alice_rejected_inputs_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} sets input of link {{ $labels.link }} aside."

      - alert: QkdCertificateExpiring
        expr: |
          qkd_bob_certificate_expiry_timestamp_seconds - time() < 30 * 86400
          or qkd_alice_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "tls.{{ $labels.file }} of link {{ $labels.link }} has under 30 days left."

      - alert: QkdAuthenticationFailures
        expr: |
          sum without (reason) (increase(qkd_bob_authentication_failures_total[10m])) > 0
          or sum without (reason) (increase(qkd_alice_authentication_failures_total[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Messages on link {{ $labels.link }} fail authentication."

      - alert: QkdKeyPoolLow
        expr: qkd_bob_key_pool_bytes < 32000 or qkd_alice_key_pool_bytes < 32000
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The key pool of link {{ $labels.link }} covers under 1,000 blocks."

      - alert: QkdStorageFailing
        expr: |
          increase(qkd_bob_storage_errors_total[5m]) > 0
          or increase(qkd_alice_storage_errors_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} cannot use its storage."
