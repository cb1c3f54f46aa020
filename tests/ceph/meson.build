# These need no cluster.
test_programs += {
  'suite': 'protocol',
  'dependencies': [support, declare_dependency(compile_args: module_arguments)],
  'sources': files('rbd_module.c'),
}

ceph_rig = declare_dependency(link_with: static_library('ceph-rig', 'rig.c', dependencies: support),
  dependencies: support)

# The cases of a program share a cluster. Each has a script that runs it beside one.
executable('cases', 'blocks.c', 'failover.c', 'outage.c', 'snapshots.c', 'standby.c', '../backup/rbd.c',
  dependencies: [ceph_rig, backup_rig])
executable('gateways', 'automatic.c', 'deposed.c', 'upgrade.c', dependencies: ceph_rig)
executable('paths', 'paths.c', 'rounds.c', dependencies: [ceph_rig, stamps])
test_scripts += {
  'suite': 'ceph',
  'scripts': files('images', 'gateways', 'paths', 'conformance'),
  'timeout': 900,
}
