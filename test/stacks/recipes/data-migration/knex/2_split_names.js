export const up = knex =>
  knex.raw(`ALTER TABLE people ADD first text, ADD last text;
    UPDATE people SET first = split_part(name, ' ', 1), last = split_part(name, ' ', 2);
    ALTER TABLE people DROP name`)

export const down = () => Promise.reject(new Error('This migration cannot be undone.'))
