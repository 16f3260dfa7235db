# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: one misleading epoch is enough
    interval: 30s
    input_series:
      - {series: 'gbas_air_misleading_epochs_total{job="gbas-air", station="roof", aircraft="N1"}', values: 0x3 1x40}
    alert_rule_test:
      - {eval_time: 1m30s, alertname: GbasMisleadingSolution, exp_alerts: []}
      - eval_time: 2m
        alertname: GbasMisleadingSolution
        exp_alerts:
          - exp_labels: {severity: critical, job: gbas-air, station: roof, aircraft: N1}
            exp_annotations: {summary: "N1 was available with an error above its VPL or LPL. Check the surveyed positions and keep the recording."}
      - {eval_time: 15m, alertname: GbasMisleadingSolution, exp_alerts: []}

  - name: other jobs are not ours
    interval: 30s
    input_series:
      - {series: 'up{job="gbas-lgf", instance="lgf:9120"}', values: 1 0x4 1}
      - {series: 'up{job="node"}', values: 0x6}
    alert_rule_test:
      - {eval_time: 30s, alertname: GbasServiceDown, exp_alerts: []}
      - eval_time: 1m
        alertname: GbasServiceDown
        exp_alerts:
          - exp_labels: {severity: critical, job: gbas-lgf, instance: "lgf:9120"}
            exp_annotations: {summary: "gbas-lgf at lgf:9120 does not answer. Read its log."}
      - {eval_time: 3m, alertname: GbasServiceDown, exp_alerts: []}

  - name: an aircraft that is not ready is not the station
    interval: 30s
    input_series:
      - {series: 'gbas_ready{job="gbas-lgf", station="roof"}', values: 0x6 1}
      - {series: 'gbas_ready{job="gbas-air", station="roof", aircraft="N1"}', values: 0x7}
    alert_rule_test:
      - {eval_time: 1m30s, alertname: GbasNoCorrections, exp_alerts: []}
      - eval_time: 2m
        alertname: GbasNoCorrections
        exp_alerts:
          - exp_labels: {severity: critical, job: gbas-lgf, station: roof}
            exp_annotations: {summary: "roof sends no usable corrections. Its /readyz says why."}
      - {eval_time: 3m30s, alertname: GbasNoCorrections, exp_alerts: []}

  - name: a lost broker
    interval: 30s
    input_series:
      - {series: 'gbas_broker_connected{job="gbas-air", station="roof", aircraft="N1"}', values: 1 0x3 1}
    alert_rule_test:
      - {eval_time: 30s, alertname: GbasBrokerLost, exp_alerts: []}
      - eval_time: 1m
        alertname: GbasBrokerLost
        exp_alerts:
          - exp_labels: {severity: critical, job: gbas-air, station: roof, aircraft: N1}
            exp_annotations: {summary: "gbas-air cannot reach the broker. Its /readyz says why."}
      - {eval_time: 2m30s, alertname: GbasBrokerLost, exp_alerts: []}

  - name: a short outage is normal
    interval: 30s
    input_series:
      - {series: 'gbas_air_available{job="gbas-air", station="roof", aircraft="N1"}', values: 1x10 0 0 1x10 0x20 1x20}
    alert_rule_test:
      - {eval_time: 12m, alertname: GbasAircraftUnavailable, exp_alerts: []}
      - eval_time: 21m
        alertname: GbasAircraftUnavailable
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-air, station: roof, aircraft: N1}
            exp_annotations: {summary: "N1 is unavailable most of the time. gbas_air_epochs_total has the reasons."}
      - {eval_time: 30m, alertname: GbasAircraftUnavailable, exp_alerts: []}

  - name: only the dead receiver
    interval: 30s
    input_series:
      - {series: 'gbas_receiver_up{job="gbas-lgf", station="roof", receiver="2"}', values: 1 0x3 1}
      - {series: 'gbas_receiver_up{job="gbas-lgf", station="roof", receiver="1"}', values: 1x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: GbasReceiverDown, exp_alerts: []}
      - eval_time: 1m30s
        alertname: GbasReceiverDown
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-lgf, station: roof, receiver: "2"}
            exp_annotations: {summary: "Receiver 2 of gbas-lgf delivers nothing in time. Check its cable and power."}
      - {eval_time: 2m30s, alertname: GbasReceiverDown, exp_alerts: []}

  - name: an excluded receiver
    interval: 30s
    input_series:
      - {series: 'gbas_receiver_excluded{job="gbas-lgf", station="roof", receiver="2"}', values: 0 1x3 0}
    alert_rule_test:
      - {eval_time: 1m, alertname: GbasReceiverExcluded, exp_alerts: []}
      - eval_time: 1m30s
        alertname: GbasReceiverExcluded
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-lgf, station: roof, receiver: "2"}
            exp_annotations: {summary: "A monitor keeps receiver 2 of roof out. The dashboard names it."}
      - {eval_time: 2m30s, alertname: GbasReceiverExcluded, exp_alerts: []}

  - name: jamming
    interval: 30s
    input_series:
      - {series: 'gbas_receiver_jammed{job="gbas-lgf", station="roof", receiver="2"}', values: 0 1x3 0}
    alert_rule_test:
      - {eval_time: 1m, alertname: GbasJamming, exp_alerts: []}
      - eval_time: 1m30s
        alertname: GbasJamming
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-lgf, station: roof, receiver: "2"}
            exp_annotations: {summary: "Receiver 2 of gbas-lgf reports jamming. Look for a transmitter nearby."}
      - {eval_time: 2m30s, alertname: GbasJamming, exp_alerts: []}

  - name: an open antenna
    interval: 30s
    input_series:
      - {series: 'gbas_receiver_antenna_fault{job="gbas-lgf", station="roof", receiver="2"}', values: 0 1x3 0}
    alert_rule_test:
      - {eval_time: 1m, alertname: GbasAntennaFault, exp_alerts: []}
      - eval_time: 1m30s
        alertname: GbasAntennaFault
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-lgf, station: roof, receiver: "2"}
            exp_annotations: {summary: "The antenna of receiver 2 of gbas-lgf is shorted or open. Check its cable."}
      - {eval_time: 2m30s, alertname: GbasAntennaFault, exp_alerts: []}

  - name: a full disk
    interval: 30s
    input_series:
      - {series: 'gbas_alarm{job="gbas-lgf", station="roof", alarm="disk_full"}', values: 0 1x3 0}
    alert_rule_test:
      - {eval_time: 30s, alertname: GbasAlarm, exp_alerts: []}
      - eval_time: 1m
        alertname: GbasAlarm
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-lgf, station: roof, alarm: disk_full}
            exp_annotations: {summary: "gbas-lgf raises disk_full. The dashboard and the log give the remedy."}
      - {eval_time: 2m30s, alertname: GbasAlarm, exp_alerts: []}

  - name: repeats are harmless, a bad signature is not
    interval: 30s
    input_series:
      - {series: 'gbas_air_dropped_messages_total{job="gbas-air", station="roof", aircraft="N1", reason="bad_signature"}', values: 0x3 1x20}
      - {series: 'gbas_air_dropped_messages_total{job="gbas-air", station="roof", aircraft="N1", reason="repeated"}', values: 0+5x24}
    alert_rule_test:
      - {eval_time: 1m30s, alertname: GbasBroadcastsRefused, exp_alerts: []}
      - eval_time: 2m
        alertname: GbasBroadcastsRefused
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-air, station: roof, aircraft: N1, reason: bad_signature}
            exp_annotations: {summary: "N1 refuses broadcasts as bad_signature. Check the keys, the versions and who may publish."}
      - {eval_time: 10m, alertname: GbasBroadcastsRefused, exp_alerts: []}

  - name: only the slow service
    interval: 30s
    input_series:
      - {series: 'gbas_epoch_latency_seconds_bucket{job="gbas-lgf", station="roof", le="0.25"}', values: 0+0x30}
      - {series: 'gbas_epoch_latency_seconds_bucket{job="gbas-lgf", station="roof", le="0.5"}', values: 0+60x30}
      - {series: 'gbas_epoch_latency_seconds_bucket{job="gbas-lgf", station="roof", le="+Inf"}', values: 0+60x30}
      - {series: 'gbas_epoch_latency_seconds_bucket{job="gbas-air", station="roof", aircraft="N1", le="0.25"}', values: 0+60x30}
      - {series: 'gbas_epoch_latency_seconds_bucket{job="gbas-air", station="roof", aircraft="N1", le="0.5"}', values: 0+60x30}
      - {series: 'gbas_epoch_latency_seconds_bucket{job="gbas-air", station="roof", aircraft="N1", le="+Inf"}', values: 0+60x30}
    alert_rule_test:
      - {eval_time: 4m, alertname: GbasSlowEpochs, exp_alerts: []}
      - eval_time: 7m
        alertname: GbasSlowEpochs
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-lgf, station: roof}
            exp_annotations: {summary: "gbas-lgf needs most of an epoch for each result. Check the computer's load."}

  - name: one held satellite is not a storm
    interval: 30s
    input_series:
      - {series: 'gbas_lgf_iono_alarm_satellites{job="gbas-lgf", station="roof"}', values: 1x3 3 0x20}
    alert_rule_test:
      - {eval_time: 1m30s, alertname: GbasIonosphereActive, exp_alerts: []}
      - eval_time: 4m
        alertname: GbasIonosphereActive
        exp_alerts:
          - exp_labels: {severity: info, job: gbas-lgf, station: roof}
            exp_annotations: {summary: "The ionosphere monitor of roof held several satellites at once. Keep the recording."}
      - {eval_time: 9m, alertname: GbasIonosphereActive, exp_alerts: []}

  - name: a large factor is not an outage
    interval: 30s
    input_series:
      - {series: 'gbas_lgf_screening_factor{job="gbas-lgf", station="roof"}', values: 5x12 +Inf +Inf +Inf +Inf +Inf +Inf +Inf +Inf +Inf +Inf +Inf +Inf 2}
    alert_rule_test:
      - {eval_time: 6m, alertname: GbasScreenedOut, exp_alerts: []}
      - eval_time: 12m
        alertname: GbasScreenedOut
        exp_alerts:
          - exp_labels: {severity: info, job: gbas-lgf, station: roof}
            exp_annotations: {summary: "roof cannot protect single-frequency users under this sky."}
      - {eval_time: 12m30s, alertname: GbasScreenedOut, exp_alerts: []}

  - name: an episode and a bad antenna each alert once
    interval: 30s
    input_series:
      - {series: 'gbas_lgf_iono_episode{job="gbas-lgf", station="roof"}', values: 0 1x4 0}
      - {series: 'gbas_lgf_antenna_alarm{job="gbas-lgf", station="roof", receiver="1"}', values: 0x6}
      - {series: 'gbas_lgf_antenna_alarm{job="gbas-lgf", station="roof", receiver="2"}', values: 0 1x4 0}
      - {series: 'gbas_alarm{job="gbas-lgf", station="roof", alarm="ionosphere"}', values: 0 1x4 0}
      - {series: 'gbas_alarm{job="gbas-lgf", station="roof", alarm="antenna_2"}', values: 0 1x4 0}
    alert_rule_test:
      - {eval_time: 2m, alertname: GbasAlarm, exp_alerts: []}
      - eval_time: 30s
        alertname: GbasIonosphereEpisode
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-lgf, station: roof}
            exp_annotations: {summary: "roof is in an ionosphere episode. gbas report has its satellites and rates."}
      - eval_time: 30s
        alertname: GbasAntennaDegraded
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-lgf, station: roof, receiver: "2"}
            exp_annotations: {summary: "Antenna 2 of roof is worse than its past or the others. Check it and its cable."}
      - {eval_time: 3m, alertname: GbasIonosphereEpisode, exp_alerts: []}
      - {eval_time: 3m, alertname: GbasAntennaDegraded, exp_alerts: []}

  - name: neither the first hours nor one mode alone make availability low
    interval: 1m
    input_series:
      - {series: 'gbas_lgf_service_availability_ratio{job="gbas-lgf", station="roof", mode="auto"}', values: 0.5x100 0.99x20 0.9x130}
      - {series: 'gbas_lgf_service_availability_ratio{job="gbas-lgf", station="roof", mode="sfcs"}', values: 0x252}
    alert_rule_test:
      - {eval_time: 3h, alertname: GbasLowAvailability, exp_alerts: []}
      - eval_time: 4h5m
        alertname: GbasLowAvailability
        exp_alerts:
          - exp_labels: {severity: warning, job: gbas-lgf, station: roof, mode: auto}
            exp_annotations: {summary: "A user of roof had service for under 95% of the last day. gbas report has the causes."}

  - name: a wrong fix that falls between two scrapes still alerts
    interval: 30s
    input_series:
      - {series: 'gbas_air_checked_epochs_total{job="gbas-air", aircraft="drone", reason="wrong_fix"}', values: 0x2 25x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: GbasWrongFix, exp_alerts: []}
      - eval_time: 1m30s
        alertname: GbasWrongFix
        exp_alerts:
          - exp_labels: {severity: critical, job: gbas-air, aircraft: drone, reason: wrong_fix}
            exp_annotations: {summary: "The receiver of drone claimed an RTK fix that was wrong. Do not fly on it."}
      - {eval_time: 5m, alertname: GbasWrongFix, exp_alerts: []}
