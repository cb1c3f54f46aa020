bench_link = static_library('bench-link', 'link.c', dependencies: [util, isal])

executable('loadgen', 'loadgen.c', link_with: bench_link, dependencies: [util, isal])
executable('pin', 'pin.c', link_with: bench_link, dependencies: [util, isal])
executable('bare', 'bare.c', link_with: bench_link, dependencies: [util, isal])
