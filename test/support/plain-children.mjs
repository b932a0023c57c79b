// tap loads this file into each test file's process, after its own loader. That loader puts itself into every process
// that a test starts, in order to collect coverage. We collect none, and it would cost each keeper half a second.
import processOnSpawn from 'process-on-spawn'

processOnSpawn.removeAllListeners()
delete process.env.NODE_OPTIONS
