scdoc = find_program('scdoc', required: get_option('man'))
if not scdoc.found()
  subdir_done()
endif

manuals = ['lunbox-allow.8', 'lunbox.conf.5', 'lunboxctl.8', 'lunboxd.8']

foreach manual : manuals
  custom_target(manual,
    input: manual + '.scd',
    output: manual,
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + manual.split('.')[-1])
endforeach
