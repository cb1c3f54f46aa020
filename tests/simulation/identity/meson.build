simulate_identity = executable('simulate',
  files('admin.c', 'audit.c', 'disks.c', 'folder.c', 'simulate.c'),
  dependencies: [scenes, service])
test('identity', simulate_identity, args: '100000', suite: 'simulation', timeout: 300)
