groups:
  - name: gbas
    rules:
      - alert: GbasMisleadingSolution
        expr: increase(gbas_air_misleading_epochs_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.aircraft }} was available with an error above its VPL or LPL. Check the surveyed positions and keep the recording."

      - alert: GbasServiceDown
        expr: up{job=~"gbas-.*"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} does not answer. Read its log."

      - alert: GbasNoCorrections
        expr: gbas_ready{aircraft=""} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} sends no usable corrections. Its /readyz says why."

      - alert: GbasBrokerLost
        expr: gbas_broker_connected == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} cannot reach the broker. Its /readyz says why."

      - alert: GbasAircraftUnavailable
        expr: avg_over_time(gbas_air_available[5m]) < 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.aircraft }} is unavailable most of the time. gbas_air_epochs_total has the reasons."

      - alert: GbasReceiverDown
        expr: gbas_receiver_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Receiver {{ $labels.receiver }} of {{ $labels.job }} delivers nothing in time. Check its cable and power."

      - alert: GbasReceiverExcluded
        expr: gbas_receiver_excluded == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A monitor keeps receiver {{ $labels.receiver }} of {{ $labels.station }} out. The dashboard names it."

      - alert: GbasJamming
        expr: gbas_receiver_jammed == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Receiver {{ $labels.receiver }} of {{ $labels.job }} reports jamming. Look for a transmitter nearby."

      - alert: GbasAntennaFault
        expr: gbas_receiver_antenna_fault == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The antenna of receiver {{ $labels.receiver }} of {{ $labels.job }} is shorted or open. Check its cable."

      - alert: GbasAlarm
        expr: gbas_alarm{alarm!~"ionosphere|antenna_[0-9]"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} raises {{ $labels.alarm }}. The dashboard and the log give the remedy."

      - alert: GbasBroadcastsRefused
        expr: increase(gbas_air_dropped_messages_total{reason=~"unsigned|bad_signature|malformed|newer_version"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.aircraft }} refuses broadcasts as {{ $labels.reason }}. Check the keys, the versions and who may publish."

      - alert: GbasWrongFix
        expr: increase(gbas_air_checked_epochs_total{reason="wrong_fix"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The receiver of {{ $labels.aircraft }} claimed an RTK fix that was wrong. Do not fly on it."

      - alert: GbasSlowEpochs
        expr: histogram_quantile(0.99, rate(gbas_epoch_latency_seconds_bucket[5m])) > 0.4
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} needs most of an epoch for each result. Check the computer's load."

      - alert: GbasIonosphereActive
        expr: max_over_time(gbas_lgf_iono_alarm_satellites[5m]) >= 2
        labels: {severity: info}
        annotations:
          summary: "The ionosphere monitor of {{ $labels.station }} held several satellites at once. Keep the recording."

      - alert: GbasIonosphereEpisode
        expr: gbas_lgf_iono_episode == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is in an ionosphere episode. gbas report has its satellites and rates."

      - alert: GbasAntennaDegraded
        expr: gbas_lgf_antenna_alarm == 1
        labels: {severity: warning}
        annotations:
          summary: "Antenna {{ $labels.receiver }} of {{ $labels.station }} is worse than its past or the others. Check it and its cable."

      - alert: GbasLowAvailability
        expr: gbas_lgf_service_availability_ratio{mode="auto"} < 0.95
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "A user of {{ $labels.station }} had service for under 95% of the last day. gbas report has the causes."

      - alert: GbasScreenedOut
        expr: gbas_lgf_screening_factor == +Inf
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.station }} cannot protect single-frequency users under this sky."
