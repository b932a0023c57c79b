import { sql } from 'kysely'

export const up = db =>
  sql`ALTER TABLE people ADD first text, ADD last text;
    UPDATE people SET first = split_part(name, ' ', 1), last = split_part(name, ' ', 2);
    ALTER TABLE people DROP name`.execute(db)
