lib_include = include_directories('.')

subdir('util')
subdir('store')
