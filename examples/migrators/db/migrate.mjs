import { createSchema } from './schema.mjs'

await createSchema(process.env.DATABASE_URL)
