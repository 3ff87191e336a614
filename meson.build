project(
  'farsa-solver', 'c',
  version: '0.1.0',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'b_ndebug=if-release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
# The Python that runs the build. In a cross build, it is not the one that the modules are for.
builder = meson.is_cross_build() ? find_program('python3', native: true) : py

subdir('src')
subdir('farsa/_kernels')

# Python may have left its caches in any folder.
find_caches = 'import glob; print(*glob.glob("**/__pycache__", root_dir="farsa", recursive=True))'
install_subdir(
  'farsa',
  install_dir: py.get_install_dir(),
  exclude_files: ['_kernels/meson.build'],
  exclude_directories: run_command(builder, '-c', find_caches, check: true).stdout().split(),
)
