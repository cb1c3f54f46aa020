sas_lib = static_library('sas',
  files(
    'describe.c',
    'frame.c',
    'handover.c',
    'initiator.c',
    'link.c',
    'listener.c',
    'pages.c',
    'phy.c',
    'port.c',
    'registration.c',
    'send.c',
    'session.c',
    'transport.c',
  ),
  dependencies: [scsi, config, libevent])
sas = declare_dependency(link_with: sas_lib, dependencies: [scsi, config, libevent])
