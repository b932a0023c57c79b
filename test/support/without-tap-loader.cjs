// tap gives each test file a loader that records, for coverage, which files it loads. The loader runs on a thread of its
// own, and puts itself into every process that a test starts. We collect no coverage, and it would cost each of those
// processes half a second. Node runs this file before that loader, and it turns the loader's two halves off.
const Module = require('node:module')

process.env.__TAPJS_PROCESSINFO_TESTING_NO_REGISTER__ = String(process.pid)

const { register } = Module
Module.register = (specifier, ...rest) => {
  if (!String(specifier).includes('@tapjs/processinfo')) register(specifier, ...rest)
}
