sat_lib = static_library('sat',
  files('drive.c', 'handover.c', 'identify.c', 'pass_through.c', 'queue.c', 'satl.c', 'smart.c'),
  dependencies: scsi)
sat = declare_dependency(link_with: sat_lib, dependencies: scsi)
