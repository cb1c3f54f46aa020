simulate_failover = executable('simulate',
  files('cluster.c', 'gateways.c', 'requests.c', 'simulate.c'),
  dependencies: scenes)
test('failover', simulate_failover, suite: 'simulation', timeout: 300)
