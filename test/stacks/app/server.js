// Prints its URL, and signs up the address in each request's body.
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { signUp } from './users.cjs'

const server = createServer(async (request, response) => {
  response.end(JSON.stringify({ id: await signUp(await text(request)) }))
})
server.listen(process.env.PORT ?? 0, '127.0.0.1', () =>
  console.log(`http://127.0.0.1:${server.address().port}`),
)
