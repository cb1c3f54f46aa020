util_lib = static_library('util',
  files(
    'acceptor.c',
    'address.c',
    'buffer.c',
    'files.c',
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
  dependencies: [threads, libevent, libcrypto, jansson])
util = declare_dependency(link_with: util_lib, include_directories: lib_include,
  dependencies: [threads, libevent, libcrypto, jansson])
