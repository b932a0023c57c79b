import { neonConfig } from '@neondatabase/serverless'
import { redirectNeon } from 'pgtest-supervisor/neon'

await redirectNeon(neonConfig)
