subdir('iscsi')
subdir('sas')

transports = declare_dependency(dependencies: [iscsi, sas],
  link_with: static_library('transports', 'registry.c', dependencies: [iscsi, sas]))
