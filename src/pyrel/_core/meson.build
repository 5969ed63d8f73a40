# Builds the Cython sources of src/_core as the package pyrel._core.
kernels = meson.project_source_root() / 'src' / '_core'

# Cython finds `pyrel._core.NAME` at pyrel/_core/NAME.pxd, so the declarations are copied to that place in the build tree.
foreach name : ['buffers', 'bushes', 'chance', 'costs', 'forest', 'graph', 'heap', 'hierarchy', 'lanes',
                'loading', 'moves', 'pay', 'routes', 'scan', 'search']
  configure_file(input: kernels / name + '.pxd', output: name + '.pxd', copy: true)
endforeach

checks = get_option('checks') ? 'True' : 'False'
directives = [
  '-I', meson.project_build_root() / 'src',
  '-Xlanguage_level=3',
  '-Xboundscheck=' + checks,
  '-Xinitializedcheck=' + checks,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xauto_pickle=False',
]

cc = meson.get_compiler('c')
dependencies = [
  dependency('openmp', language: 'c', required: get_option('openmp')),
  cc.find_library('m', required: false),
]
# Without fused multiply-add, a path costs the same bits in every kernel that sums it. Jamming spoils lanes.pxd.
c_args = cc.get_supported_arguments('-fno-math-errno', '-fno-loop-unroll-and-jam', '-ffp-contract=off')

modules = [
  'bushes', 'costs', 'days', 'detours', 'evolution', 'exchange', 'forest', 'graph', 'guidance', 'hierarchy', 'loading',
  'logit', 'moves', 'overlap', 'path_sets', 'pay', 'renewal', 'routes', 'scan', 'schedules', 'search', 'threads', 'transfer', 'unfolding',
]
foreach name : modules
  py.extension_module(
    name,
    kernels / name + '.pyx',
    cython_args: directives + ['--module-name', 'pyrel._core.' + name],
    c_args: c_args,
    dependencies: dependencies,
    subdir: 'pyrel/_core',
    install: true,
  )
endforeach
