project(
  'farsa-solver', 'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'b_ndebug=if-release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

subdir('src')
subdir('farsa/_kernels')

install_subdir(
  'farsa',
  install_dir: py.get_install_dir(),
  exclude_files: ['_kernels/meson.build'],
  exclude_directories: [
    '__pycache__', '_cli/__pycache__', '_kernels/__pycache__', '_objectives/__pycache__', '_solver/__pycache__',
    'estimators/__pycache__',
  ],
)
