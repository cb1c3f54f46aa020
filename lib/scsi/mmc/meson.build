mmc_lib = static_library('mmc',
  files('cdrom.c', 'disc.c', 'features.c', 'read.c', 'toc.c', 'tray.c'),
  dependencies: scsi)
mmc = declare_dependency(link_with: mmc_lib, dependencies: scsi)
