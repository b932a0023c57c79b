import { pool } from '../../../app/users.cjs'

after(() => pool.end())
