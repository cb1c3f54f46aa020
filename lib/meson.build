lib_include = include_directories('.')

subdir('util')
subdir('store')
subdir('scsi')
subdir('config')
subdir('transport')
subdir('service')
