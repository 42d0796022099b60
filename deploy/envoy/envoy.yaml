# Spreads calls, not connections, over the healthy replicas.
admin:
  # The admin pages can stop Envoy, so they stay inside its container.
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}

static_resources:
  listeners:
    - name: grpc
      address:
        socket_address: {address: 0.0.0.0, port_value: 50051}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: grpc
                codec_type: HTTP2
                # A monitor's FitStream may be silent for hours. Pings find dead clients instead.
                stream_idle_timeout: 0s
                http2_protocol_options:
                  max_concurrent_streams: 256
                  # The window is also what Envoy buffers for a client that stops reading.
                  initial_stream_window_size: 1048576
                  initial_connection_window_size: 16777216
                  connection_keepalive: {interval: 60s, timeout: 20s}
                route_config:
                  virtual_hosts:
                    - name: lotfit
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          route:
                            cluster: lotfit
                            # The default of 15 s would cut streams. Callers set deadlines.
                            timeout: 0s
                            # One try on another replica when the first is busy or gone. Envoy can
                            # do so only before the answer starts, and while the request fits its
                            # buffer. After that the client resumes.
                            retry_policy:
                              retry_on: connect-failure,refused-stream,reset,unavailable
                              num_retries: 1
                              host_selection_retry_max_attempts: 3
                              retry_host_predicate:
                                - name: envoy.retry_host_predicates.previous_hosts
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: lotfit
      type: STRICT_DNS
      dns_lookup_family: V4_ONLY
      connect_timeout: 2s
      lb_policy: LEAST_REQUEST
      common_lb_config:
        # Never fall back on replicas that are warming up or draining.
        healthy_panic_threshold: {value: 0}
      # Shun a replica at its first broken connection, without waiting for two health checks.
      # Its own answers never count against it: UNAVAILABLE may only mean busy.
      outlier_detection:
        split_external_local_origin_errors: true
        consecutive_local_origin_failure: 1
        enforcing_consecutive_5xx: 0
        enforcing_success_rate: 0
        enforcing_local_origin_success_rate: 0
        base_ejection_time: 5s
        max_ejection_percent: 50
      circuit_breakers:
        thresholds:
          # The default of 3 retries at once is too few for all the calls of a dead replica.
          - max_requests: 8192
            retry_budget: {budget_percent: {value: 20}, min_retry_concurrency: 32}
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options:
              initial_stream_window_size: 1048576
              initial_connection_window_size: 16777216
      # TCP keepalive, because a gRPC server hangs up on frequent HTTP/2 pings.
      upstream_connection_options:
        tcp_keepalive: {keepalive_time: 30, keepalive_interval: 10, keepalive_probes: 3}
      health_checks:
        - grpc_health_check: {service_name: lotfit.v1.FitService}
          interval: 1s
          no_traffic_interval: 1s
          timeout: 3s
          healthy_threshold: 1
          unhealthy_threshold: 2
      load_assignment:
        cluster_name: lotfit
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: replica-1, port_value: 50051}
              - endpoint:
                  address:
                    socket_address: {address: replica-2, port_value: 50051}
