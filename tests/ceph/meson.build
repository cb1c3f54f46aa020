# These need no cluster.
test_programs += {
  'suite': 'protocol',
  'dependencies': [support, declare_dependency(compile_args: module_arguments)],
  'sources': files('rbd_module.c'),
}

ceph_rig = declare_dependency(link_with: static_library('ceph-rig', 'rig.c', dependencies: support),
  dependencies: support)

# One program, so that its cases share a cluster. The script "images" runs it.
executable('cases', 'blocks.c', 'failover.c', 'outage.c', '../backup/rbd.c',
  dependencies: [ceph_rig, backup_rig])
test_scripts += {'suite': 'ceph', 'scripts': files('images', 'conformance'), 'timeout': 600}
