import t from 'tap'
import { inSchema, urlOf } from '../../dist/shared/config/address.js'
import { parseAddress } from '../../dist/shared/config/parse-address.js'
import { Problems } from '../../dist/shared/config/problems.js'

t.test("no parameter of a leased schema's URL still names the developer's own schema", async t => {
  const url = 'postgres://me@localhost/dev?schema=public&search_path=public&currentSchema=public'
  const confined = new URL(urlOf(inSchema(parseAddress(url, 'the URL', new Problems()), 'pgtest_1')))
  t.notMatch(confined.href, 'public')
  t.equal(confined.searchParams.get('schema'), 'pgtest_1')
})
