service_lib = static_library('service',
  files(
    'advice.c',
    'batch.c',
    'closing.c',
    'health.c',
    'identities.c',
    'life_cycle.c',
    'opening.c',
    'placement.c',
    'rollout.c',
    'served_lu.c',
    'served_target.c',
    'service.c',
    'standby.c',
    'threads.c',
  ),
  dependencies: [config, scsi, sat])
service = declare_dependency(link_with: service_lib, dependencies: [config, scsi, sat])
