# One program, so that its cases share a cluster. The script "promises" runs it for each release.
executable('cases', 'commands.c', 'gateways.c', 'keys.c', 'release.c', 'stored.c', dependencies: ceph_rig)
test_scripts += {'suite': 'compatibility', 'scripts': files('promises'), 'timeout': 900}
