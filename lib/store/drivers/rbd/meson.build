# Ceph has no pkg-config files. Meson remembers that a header was missing, so the option is made
# part of the check: -Drbd=enabled then finds one that has been installed since.
librbd = cc.find_library('rbd',
  has_headers: 'rbd/librbd.h',
  header_args: '-DREQUIRED=@0@'.format(get_option('rbd').enabled()),
  required: get_option('rbd'))
librados = cc.find_library('rados', required: librbd.found())
have_rbd = librbd.found()

module_folder = get_option('prefix') / get_option('libdir') / 'lunbox'
module_arguments = [
  '-DHAVE_RBD=@0@'.format(have_rbd.to_int()),
  '-DMODULE_FOLDER="@0@"'.format(module_folder),
]
module_exports = meson.current_source_dir() / 'exports'

# daemon/meson.build makes the module of these, so that it lies beside lunboxd.
rbd_module_sources = files(
  'blocklist.c',
  'board.c',
  'client.c',
  'image.c',
  'io.c',
  'lineage.c',
  'lock.c',
  'mail.c',
  'metadata.c',
  'open.c',
  'probe.c',
  'snapshot.c',
  'succession.c',
  'takeover.c',
) + shared_sources
