rule_files: [rules.yml]
tests:
  - interval: 1m
    input_series:
      - { series: residualauth_log_up, values: 1x70 0x30 }
      - { series: residualauth_projector_lag_events, values: 0x70 50000x30 }
      - { series: 'residualauth_decisions_total{decision="deny"}', values: 0+120x70 9600+1200x30 }
      - { series: 'residualauth_unauthorized_total{kind="effect",enforcement="hard"}', values: 0x75 1x25 }
    alert_rule_test:
      - { eval_time: 69m, alertname: LogUnreachable }
      - { eval_time: 69m, alertname: ProjectorLagging }
      - { eval_time: 69m, alertname: DenialsJumped }
      - { eval_time: 69m, alertname: UnauthorizedEffect }
      - { eval_time: 78m, alertname: LogUnreachable, exp_alerts: [{ exp_labels: { severity: critical } }] }
      - { eval_time: 78m, alertname: ProjectorLagging, exp_alerts: [{ exp_labels: { severity: warning } }] }
      - { eval_time: 78m, alertname: DenialsJumped, exp_alerts: [{ exp_labels: { severity: warning } }] }
      - {
          eval_time: 78m,
          alertname: UnauthorizedEffect,
          exp_alerts: [{ exp_labels: { severity: critical, enforcement: hard } }],
        }
      - { eval_time: 95m, alertname: UnauthorizedEffect }
  - interval: 1m
    input_series:
      - { series: 'residualauth_processor_held_up{topic="commands"}', values: 0x9 1x10 0x20 }
      - { series: 'residualauth_processor_held_up{topic="log"}', values: 0x9 1x10 0x20 }
      - { series: 'up{job="residualauth-processor",instance="a"}', values: 1x19 0x5 stale }
      - { series: 'up{job="residualauth-processor",instance="b"}', values: 1x29 stale }
    alert_rule_test:
      - { eval_time: 9m, alertname: CommandsHeldUp }
      - {
          eval_time: 11m,
          alertname: CommandsHeldUp,
          exp_alerts: [{ exp_labels: { severity: critical, topic: commands } }],
        }
      - { eval_time: 11m, alertname: PublishingHeldUp }
      - { eval_time: 16m, alertname: PublishingHeldUp, exp_alerts: [{ exp_labels: { severity: warning, topic: log } }] }
      - { eval_time: 22m, alertname: CommandsHeldUp }
      - { eval_time: 28m, alertname: ProcessorDown }
      - {
          eval_time: 32m,
          alertname: ProcessorDown,
          exp_alerts: [{ exp_labels: { severity: critical, job: residualauth-processor } }],
        }
  # Records are found missing as the process starts, and one is dead-lettered much later.
  - interval: 1m
    input_series:
      - { series: residualauth_processor_uptime_seconds, values: 10+60x60 }
      - { series: 'residualauth_commands_total{result="decided"}', values: 5+5x60 }
      - { series: 'residualauth_commands_total{result="missing"}', values: 3x60 }
      - { series: 'residualauth_commands_total{result="dead_letter"}', values: 0x29 1x30 }
    alert_rule_test:
      - {
          eval_time: 1m,
          alertname: CommandsNotApplied,
          exp_alerts: [{ exp_labels: { severity: critical, result: missing } }],
        }
      - { eval_time: 25m, alertname: CommandsNotApplied }
      - {
          eval_time: 31m,
          alertname: CommandsNotApplied,
          exp_alerts: [{ exp_labels: { severity: critical, result: dead_letter } }],
        }
      - { eval_time: 50m, alertname: CommandsNotApplied }
      - { eval_time: 50m, alertname: ProcessorDown }
  - interval: 1m
    input_series:
      - { series: residualauth_oldest_request_seconds, values: 0+60x10 0x50 }
      - { series: 'residualauth_webhooks_total{result="failed"}', values: 0x9 1x50 }
      - { series: 'residualauth_budgets{state="spent"}', values: 2x9 3x50 }
    alert_rule_test:
      - { eval_time: 4m, alertname: RequestsWaiting }
      - { eval_time: 7m, alertname: RequestsWaiting, exp_alerts: [{ exp_labels: { severity: warning } }] }
      - { eval_time: 12m, alertname: RequestsWaiting }
      - { eval_time: 8m, alertname: WebhooksFailing }
      - { eval_time: 12m, alertname: WebhooksFailing, exp_alerts: [{ exp_labels: { severity: warning } }] }
      - { eval_time: 8m, alertname: BudgetsRunningOut }
      - {
          eval_time: 12m,
          alertname: BudgetsRunningOut,
          exp_alerts: [{ exp_labels: { severity: warning, state: spent } }],
        }
      - { eval_time: 50m, alertname: BudgetsRunningOut }
  - interval: 1m
    input_series:
      - { series: residualauth_clock_skew_seconds, values: 0.2x9 86400x10 }
      - { series: residualauth_unusable_streams, values: 0x9 1x10 }
      - { series: residualauth_lost_withdrawals_total, values: 0x9 1x10 }
    alert_rule_test:
      - { eval_time: 8m, alertname: StreamUnusable }
      - { eval_time: 12m, alertname: StreamUnusable, exp_alerts: [{ exp_labels: { severity: critical } }] }
      - { eval_time: 8m, alertname: WithdrawalsLost }
      - { eval_time: 12m, alertname: WithdrawalsLost, exp_alerts: [{ exp_labels: { severity: critical } }] }
      - { eval_time: 8m, alertname: ClockSkew }
      - { eval_time: 12m, alertname: ClockSkew, exp_alerts: [{ exp_labels: { severity: warning } }] }
