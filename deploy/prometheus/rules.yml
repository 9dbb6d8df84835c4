groups:
  - name: residualauth
    rules:
      - alert: LogUnreachable
        expr: residualauth_log_up == 0 or up{job="residualauth"} == 0
        for: 1m
        labels: { severity: critical }
      - alert: ProjectorLagging
        expr: residualauth_projector_lag_events > 10000
        for: 5m
        labels: { severity: warning }
      # Three times the rate of the hour before, and more than one a second.
      - alert: DenialsJumped
        expr: >-
          sum(rate(residualauth_decisions_total{decision="deny"}[5m])) > 1
          and sum(rate(residualauth_decisions_total{decision="deny"}[5m]))
          > 3 * sum(rate(residualauth_decisions_total{decision="deny"}[1h] offset 10m))
        for: 2m
        labels: { severity: warning }
      # Under an advisory gate this is what a run measures. Under a hard one it is a fault.
      - alert: UnauthorizedEffect
        expr: >-
          sum by (enforcement) (residualauth_unauthorized_total{kind="effect"}) > 0
          unless sum by (enforcement) (residualauth_unauthorized_total{kind="effect"})
          == sum by (enforcement) (residualauth_unauthorized_total{kind="effect"} offset 10m)
        labels: { severity: '{{ if eq $labels.enforcement "hard" }}critical{{ else }}info{{ end }}' }
      # A revoke may be waiting. The processor's /readyz says where, and why.
      - alert: CommandsHeldUp
        expr: residualauth_processor_held_up{topic="commands"} == 1
        for: 30s
        labels: { severity: critical }
      - alert: PublishingHeldUp
        expr: residualauth_processor_held_up{topic="log"} == 1
        for: 5m
        labels: { severity: warning }
      # Targets that are found by DNS vanish with their process, so one that was there within a day counts as well.
      - alert: ProcessorDown
        expr: >-
          max by (job) (max_over_time(up{job="residualauth-processor"}[1d]))
          unless max by (job) (up{job="residualauth-processor"}) == 1
        for: 1m
        labels: { severity: critical }
      # Any of these may have been a revoke. The second half sees what was counted before a process's first scrape.
      - alert: CommandsNotApplied
        expr: >-
          sum by (result) (
          increase(residualauth_commands_total{result!="decided"}[15m]) > 0
          or (residualauth_commands_total{result!="decided"} > 0 and ignoring (result) residualauth_processor_uptime_seconds < 900)
          )
        labels: { severity: critical }
      # Other streams are served, so the node stays ready. Its log names the stream.
      - alert: StreamUnusable
        expr: max(residualauth_unusable_streams) > 0
        labels: { severity: critical }
      # A failover that lost these may have lost revokes too.
      - alert: WithdrawalsLost
        expr: sum(increase(residualauth_lost_withdrawals_total[15m])) > 0
        labels: { severity: critical }
      # Some node's clock was fast, or this one's is slow. Durations still hold, but dates are reached early.
      - alert: ClockSkew
        expr: max(residualauth_clock_skew_seconds) > 5
        for: 1m
        labels: { severity: warning }
      # A request lapses after 15 minutes unless it says otherwise. Nodes on one log see the same ones.
      - alert: RequestsWaiting
        expr: max(residualauth_oldest_request_seconds) > 300
        labels: { severity: warning }
      - alert: WebhooksFailing
        expr: sum(increase(residualauth_webhooks_total{result="failed"}[15m])) > 0
        labels: { severity: warning }
      # A budget that was spent long ago is no news. The console's overview says whose it is.
      - alert: BudgetsRunningOut
        expr: max by (state) (residualauth_budgets) > max by (state) (min_over_time(residualauth_budgets[30m]))
        labels: { severity: '{{ if eq $labels.state "spent" }}warning{{ else }}info{{ end }}' }
