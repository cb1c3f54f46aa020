test_scripts += {
  'suite': 'firmware',
  'scripts': files('ipxe', 'uefi-disk', 'uefi-cdrom'),
  'timeout': 600,
}
