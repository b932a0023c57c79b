#!/usr/bin/env node
// Stores its arguments, so that a test can see what got through cmd.exe.
import pg from 'pg'

const words = process.argv.slice(2)
if (words.includes('--fail')) throw new Error('asked to fail')
const client = new pg.Client(process.env.DATABASE_URL)
await client.connect()
await client.query('CREATE TABLE arguments (words text[])')
await client.query('INSERT INTO arguments VALUES ($1)', [words])
await client.end()
