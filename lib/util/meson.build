util_lib = static_library('util',
  files(
    'address.c',
    'buffer.c',
    'hash.c',
    'interval.c',
    'log.c',
    'loop.c',
    'pool.c',
    'text.c',
    'unix_socket.c',
    'workers.c',
  ),
  include_directories: lib_include,
  dependencies: [threads, libevent, libcrypto])
util = declare_dependency(link_with: util_lib, include_directories: lib_include,
  dependencies: [threads, libevent, libcrypto])
