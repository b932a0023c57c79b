// A worker that is killed cannot stop its server, so each worker starts this script beside the server. The worker
// writes the server's `Family` to our standard input and keeps that pipe open. The pipe closes when the worker dies.
import { text } from 'node:stream/consumers'
import { stopFamily } from './process-family.js'

void text(process.stdin).then(family => (family ? stopFamily(JSON.parse(family)) : undefined))
