import { write } from '../steps.cjs'

it('slow', function () {
  return write(this.db, 'slow')
})
