project('lunbox', 'c',
  version: '0.2.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['c_std=c11', 'buildtype=debugoptimized', 'warning_level=2'])

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-D_FILE_OFFSET_BITS=64',
  '-DLUNBOX_VERSION="@0@"'.format(meson.project_version()),
  '-Wconversion',
  '-Wshadow',
  '-Wvla',
  '-Wstrict-prototypes',
  '-Wmissing-prototypes',
  '-Wformat=2',
  '-fstack-protector-strong',
  language: 'c')

if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

threads = dependency('threads')
libevent = dependency('libevent_core', version: '>= 2.1')
libevent_http = dependency('libevent_extra', version: '>= 2.1')
inih = dependency('inih')
libsystemd = dependency('libsystemd')
libiscsi = dependency('libiscsi')
liburing = dependency('liburing', version: '>= 2.3')
isal = dependency('libisal')
libcrypto = dependency('libcrypto', version: '>= 3.0')
jansson = dependency('jansson')

subdir('lib')
subdir('daemon')
subdir('cockpit')
subdir('conf')
subdir('man')
subdir('packaging')
subdir('tests')
