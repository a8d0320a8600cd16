# Run with: promtool test rules alerts_test.yml
# In each case the first subject must raise the alert, and the second must not.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="qkd-bob"}', values: 0x40}
      - {series: 'up{job="qkd-alice"}', values: 1x40}
    alert_rule_test:
      - alertname: QkdDaemonDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: qkd-bob, severity: critical}
            exp_annotations: {summary: "qkd-bob does not answer."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_link_up{link="bad"}', values: 1x20 0x20}
      - {series: 'qkd_bob_link_up{link="good"}', values: 1x20 0 1x19}
    alert_rule_test:
      - alertname: QkdLinkDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: critical}
            exp_annotations: {summary: "Link bad is down."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_queued_blocks{link="bad"}', values: 3x40}
      - {series: 'qkd_bob_link_up{link="bad"}', values: 1x40}
      - {series: 'qkd_bob_reconciled_bits_total{link="bad"}', values: 5x40}
      - {series: 'qkd_bob_queued_blocks{link="good"}', values: 3x40}
      - {series: 'qkd_bob_link_up{link="good"}', values: 1x40}
      - {series: 'qkd_bob_reconciled_bits_total{link="good"}', values: 0+1000x40}
    alert_rule_test:
      - alertname: QkdLinkStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: critical}
            exp_annotations: {summary: "Link bad has blocks waiting and delivers no key."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_reconciled_bits_total{link="bad"}', values: 0+1000x40}
      - {series: 'qkd_bob_corrected_errors_total{link="bad"}', values: 0+90x40}
      - {series: 'qkd_bob_reconciled_bits_total{link="good"}', values: 0+1000x40}
      - {series: 'qkd_bob_corrected_errors_total{link="good"}', values: 0+70x40}
    alert_rule_test:
      - alertname: QkdQberHigh
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: warning}
            exp_annotations: {summary: "The QBER of link bad is over 8%."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_shannon_bits_total{link="bad"}', values: 0+100x40}
      - {series: 'qkd_bob_leaked_bits_total{link="bad", kind="syndrome"}', values: 0+100x40}
      - {series: 'qkd_bob_leaked_bits_total{link="bad", kind="disclosed"}', values: 0+60x40}
      - {series: 'qkd_bob_shannon_bits_total{link="good"}', values: 0+100x40}
      - {series: 'qkd_bob_leaked_bits_total{link="good", kind="syndrome"}', values: 0+100x40}
      - {series: 'qkd_bob_leaked_bits_total{link="good", kind="disclosed"}', values: 0+40x40}
    alert_rule_test:
      - alertname: QkdLeakHigh
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: warning}
            exp_annotations: {summary: "f_ec on link bad is over 1.5."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_sifted_bits_total{link="bad"}', values: 0+1000x40}
      - {series: 'qkd_bob_dropped_bits_total{link="bad"}', values: 0+20x40}
      - {series: 'qkd_bob_sifted_bits_total{link="good"}', values: 0+1000x40}
      - {series: 'qkd_bob_dropped_bits_total{link="good"}', values: 0+5x40}
    alert_rule_test:
      - alertname: QkdFramesDropped
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: warning}
            exp_annotations: {summary: "Link bad drops over 1% of its key."}

  - interval: 1m
    input_series:
      - {series: 'qkd_alice_authentication_failures_total{link="bad", reason="bad_tag"}', values: 0x25 1x15}
      - {series: 'qkd_alice_authentication_failures_total{link="good", reason="bad_tag"}', values: 7x40}
    alert_rule_test:
      - alertname: QkdAuthenticationFailures
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: critical}
            exp_annotations: {summary: "Messages on link bad fail authentication."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_key_pool_bytes{link="bad"}', values: 50000-1000x40}
      - {series: 'qkd_bob_key_pool_bytes{link="good"}', values: 90000-1000x40}
    alert_rule_test:
      - alertname: QkdKeyPoolLow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: warning}
            exp_annotations: {summary: "The key pool of link bad covers under 1,000 blocks."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_storage_errors_total{link="bad"}', values: 0+1x40}
      - {series: 'qkd_bob_storage_errors_total{link="good"}', values: 2x40}
    alert_rule_test:
      - alertname: QkdStorageFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: critical}
            exp_annotations: {summary: "Link bad cannot use its storage."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_link_paused{link="bad"}', values: 1x40}
      - {series: 'qkd_bob_link_trouble{link="bad", cause="alice_outbox"}', values: 1x40}
      - {series: 'qkd_bob_link_trouble{link="bad", cause="bob_outbox"}', values: 0x40}
      - {series: 'qkd_alice_link_paused{link="bad", job="a"}', values: 1x40}
      - {series: 'qkd_alice_link_trouble{link="bad", job="a", cause="alice_outbox"}', values: 1x40}
      - {series: 'qkd_bob_link_paused{link="good"}', values: 0x40}
      - {series: 'qkd_bob_link_trouble{link="good", cause="no_twins"}', values: 1x40}
    alert_rule_test:
      - alertname: QkdLinkPaused
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, cause: alice_outbox, severity: critical}
            exp_annotations: {summary: "Link bad is paused: alice_outbox."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_reconciled_bits_total{link="bad"}', values: 0x40}
      - {series: 'qkd_bob_corrected_errors_total{link="bad"}', values: 0x40}
      - {series: 'qkd_bob_frames_total{link="bad", outcome="hopeless"}', values: 0+25x40}
      - {series: 'qkd_bob_frames_total{link="good", outcome="hopeless"}', values: 0+1x40}
      - {series: 'qkd_bob_frames_total{link="good", outcome="solved"}', values: 0+24x40}
    alert_rule_test:
      - alertname: QkdQberHigh
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: warning}
            exp_annotations: {summary: "The QBER of link bad is over 8%."}

  - interval: 1m
    input_series:
      - {series: 'qkd_bob_reconciled_bits_total{link="bad"}', values: 0+1000x40}
      - {series: 'qkd_bob_shannon_bits_total{link="bad"}', values: 0+100x40}
      - {series: 'qkd_bob_leaked_bits_total{link="bad", kind="syndrome"}', values: 0+200x40}
      - {series: 'qkd_bob_reconciled_bits_total{link="good"}', values: 0+1000x40}
      - {series: 'qkd_bob_shannon_bits_total{link="good"}', values: 0+10x40}
      - {series: 'qkd_bob_leaked_bits_total{link="good", kind="syndrome"}', values: 0+20x40}
    alert_rule_test:
      - alertname: QkdLeakHigh
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, severity: warning}
            exp_annotations: {summary: "f_ec on link bad is over 1.5."}

  - interval: 1m
    input_series:
      - {series: 'qkd_alice_rejected_inputs_total{link="bad", job="qkd-alice"}', values: 0x25 1x15}
      - {series: 'qkd_bob_rejected_inputs_total{link="good"}', values: 3x40}
    alert_rule_test:
      - alertname: QkdInputsRejected
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, job: qkd-alice, severity: warning}
            exp_annotations: {summary: "qkd-alice sets input of link bad aside."}

  - interval: 1m
    input_series:
      - {series: 'qkd_alice_certificate_expiry_timestamp_seconds{link="bad", file="ca"}', values: 2500000x40}
      - {series: 'qkd_bob_certificate_expiry_timestamp_seconds{link="good", file="ca"}', values: 2700000x40}
    alert_rule_test:
      - alertname: QkdCertificateExpiring
        eval_time: 30m
        exp_alerts:
          - exp_labels: {link: bad, file: ca, severity: warning}
            exp_annotations: {summary: "tls.ca of link bad has under 30 days left."}
