export { openChannel } from './channel.js'
export { SharedClient } from './shared-client.js'
export { SharedTransaction } from './shared-transaction.js'
