// An application's clients, as Neon's guides set them up. It knows nothing of tests.
import { neon, neonConfig, Pool } from '@neondatabase/serverless'
import ws from 'ws'

neonConfig.webSocketConstructor = ws
neonConfig.poolQueryViaFetch = true

export const sql = neon(process.env.DATABASE_URL)
export const pool = new Pool({ connectionString: process.env.DATABASE_URL })
