// tap gives each test file a loader that records, for coverage, which files it loads. The loader runs on a thread of its
// own, and puts itself into every process that a test starts. We collect no coverage, and it would cost each of those
// processes half a second. Node runs this file before that loader, so it can turn the loader off.
const Module = require('node:module')

// This switch, which tap has for its own tests, keeps the loader out of require() and of child processes.
process.env.__TAPJS_PROCESSINFO_TESTING_NO_REGISTER__ = String(process.pid)

// Nothing switches off its hooks for ES modules, which start the thread, so their registration is skipped.
const { register } = Module
Module.register = (specifier, ...rest) => {
  if (!String(specifier).includes('@tapjs/processinfo')) register(specifier, ...rest)
}
