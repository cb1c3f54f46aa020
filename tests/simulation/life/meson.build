simulate_life = executable('simulate',
  files('admin.c', 'backups.c', 'disks.c', 'hosts.c', 'simulate.c'),
  dependencies: [scenes, service])
test('life', simulate_life, suite: 'simulation', timeout: 300)
