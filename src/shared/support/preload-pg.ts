// Importing this file loads pg in about half the usual time. On Node 20, pg makes a Response to find out which runtime
// it is in, and that loads all of fetch. So Response is hidden meanwhile. Only our own programs do this, never a test
// process.
const response = Object.getOwnPropertyDescriptor(globalThis, 'Response')
Reflect.deleteProperty(globalThis, 'Response')
try {
  require('pg')
} finally {
  if (response) Object.defineProperty(globalThis, 'Response', response)
}
