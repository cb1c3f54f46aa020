simulate_snapshot = executable('simulate', files('disks.c', 'hosts.c', 'simulate.c'),
  dependencies: scenes)
test('snapshot', simulate_snapshot, suite: 'simulation', timeout: 300)
