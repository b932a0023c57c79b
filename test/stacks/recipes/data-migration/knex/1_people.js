export const up = knex => knex.schema.createTable('people', table => table.text('name').notNullable())

export const down = knex => knex.schema.dropTable('people')
