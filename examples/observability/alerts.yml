groups:
  - name: ltlguard
    rules:
      # The only alert that pages. increase() misses what was counted before a series was first scraped; the second
      # half catches that. A node of ltlguard 0.1 has no label ltlguard_certain, and != lets its violations through.
      - alert: LtlguardViolation
        expr: >
          sum by (ltlguard_property) (
            increase(ltlguard_verdicts_total{ltlguard_verdict="violated", ltlguard_certain!="false"}[5m]) > 0
            or (ltlguard_verdicts_total{ltlguard_verdict="violated", ltlguard_certain!="false"} > 0
                unless ltlguard_verdicts_total offset 5m)
          )
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.ltlguard_property }} was violated."
          description: &description >-
            {{ with printf "ltlguard_property_info{ltlguard_property=%q}" $labels.ltlguard_property | query -}}
            {{ . | first | label "ltlguard_description" }}
            {{- end }}
          # A search for the property's verdict spans in Phoenix's default project. Put your own span viewer's search here.
          timeline: &timeline "http://127.0.0.1:6006/projects/UHJvamVjdDox/spans?spanFilterCondition=\
            {{ printf `attributes['ltlguard']['property'] == %q` $labels.ltlguard_property | urlquery }}"

      - alert: LtlguardUncertainViolation
        expr: >
          sum by (ltlguard_property) (
            increase(ltlguard_verdicts_total{ltlguard_verdict="violated", ltlguard_certain="false"}[5m]) > 0
            or (ltlguard_verdicts_total{ltlguard_verdict="violated", ltlguard_certain="false"} > 0
                unless ltlguard_verdicts_total offset 5m)
          )
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.ltlguard_property }} was probably violated. Check it in your own data."
          description: *description
          timeline: *timeline

      - alert: LtlguardInconclusive
        expr: >
          sum by (ltlguard_property) (
            increase(ltlguard_verdicts_total{ltlguard_verdict="inconclusive"}[5m]) > 0
            or (ltlguard_verdicts_total{ltlguard_verdict="inconclusive"} > 0 unless ltlguard_verdicts_total offset 5m)
          )
        labels: { severity: warning }
        annotations:
          summary: "Part of {{ $labels.ltlguard_property }} could not be judged. The log has the reason."
          description: *description
          timeline: *timeline

      - alert: LtlguardBlind
        expr: ltlguard_peers_connected < ltlguard_peers_expected
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach every peer, so verdicts are held up. Run ltlguard status."

      - alert: LtlguardOverdue
        expr: ltlguard_keys_overdue > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} deadlines have passed while a node is away. Run ltlguard status to see which node."

      - alert: LtlguardWaiting
        expr: ltlguard_properties_waiting > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A proposition that {{ $labels.instance }} waits for has no value. Run ltlguard status."

      - alert: LtlguardPaused
        expr: ltlguard_properties_paused > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} and a peer have different texts of a property. Finish the deploy."

      - alert: LtlguardLosing
        expr: >
          increase(ltlguard_lost_total[5m]) > 0
          or (ltlguard_lost_total > 0 unless ltlguard_lost_total offset 5m)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is dropping items: {{ $labels.ltlguard_what }}."

      - alert: LtlguardAbsent
        expr: absent(ltlguard_verdicts_total)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "No monitor is reporting. Look for a configuration error in the services' logs."
